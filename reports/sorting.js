// Sorts and filters the comparison's tables. It adds its own controls: the page is whole without it.
addEventListener("DOMContentLoaded", () => {
  const tables = [...document.querySelectorAll(".stocks table")];
  const words = (cell) => cell.textContent.replace(/\s+/g, " ").trim();
  const folded = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
  const make = (tag, fields, ...children) => {
    const element = Object.assign(document.createElement(tag), fields);
    element.append(...children);
    return element;
  };

  // A cell as words and numbers by turns, so that "1,230 t" follows "980 t". A blank has none.
  function sortKey(cell) {
    const text = folded(words(cell)).replace(/^over 99%$/, "99.5%").replace(/^under 1%$/, "0.5%");
    if (text === "\u2013") return null;
    const figure = (part) =>
      part === "unbounded" ? Infinity : Number(part.replaceAll(",", "").replace("\u2212", "-"));
    const parts = text.split(/(\u2212?\d+(?:,\d{3})*(?:\.\d+)?|unbounded)/);
    return parts.map((part, at) => (at % 2 ? figure(part) : part));
  }

  function compare(a, b) {
    const at = a.findIndex((part, index) => part !== b[index]);
    if (at < 0 || at >= b.length) return a.length - b.length;
    return at % 2 ? a[at] - b[at] : a[at].localeCompare(b[at], "en");
  }

  function sortBy(table, heading) {
    const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    for (const cell of heading.parentElement.cells) cell.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    const body = table.tBodies[0];
    const keyed = [...body.rows].map((row) => [sortKey(row.cells[heading.cellIndex]), row]);
    // Blanks go last either way.
    keyed.sort(([a], [b]) => (a && b ? sign * compare(a, b) : !a - !b));
    body.append(...keyed.map(([, row]) => row));
  }

  for (const table of tables) {
    for (const heading of table.tHead.rows[0].cells) {
      heading.append(make("button", { type: "button" }, ...heading.childNodes));
      heading.addEventListener("click", () => sortBy(table, heading));
    }
  }

  // Every row starts with a link to its stock's report, and the first table has every status.
  const keyOf = (row) => row.querySelector("a").getAttribute("href").replace(/\.html$/, "");
  const statuses = new Map([...tables[0].tBodies[0].rows].map((row) => [keyOf(row), words(row.cells[1])]));
  const options = [...new Set(statuses.values())].sort().map((status) => new Option(status));
  const search = make("input", { type: "search", id: "find-stock", autocomplete: "off" });
  const status = make("select", { id: "with-status" }, new Option("any", ""), ...options);
  const counts = tables.map(() => make("p", { className: "shown" }));
  counts[0].setAttribute("role", "status");

  function filter() {
    const wanted = folded(search.value).split(/\s+/);
    tables.forEach((table, at) => {
      const rows = [...table.tBodies[0].rows];
      for (const row of rows) {
        const name = folded(`${words(row.cells[0])} ${keyOf(row)}`);
        const isOfStatus = ["", statuses.get(keyOf(row))].includes(status.value);
        row.hidden = !isOfStatus || !wanted.every((word) => name.includes(word));
      }
      const shown = rows.filter((row) => !row.hidden).length;
      counts[at].textContent =
        shown < rows.length ? `Filtered: ${shown} of ${rows.length} stocks are in this table.` : "";
    });
  }

  const labelled = (text, field) => make("div", {}, make("label", { htmlFor: field.id }, text), field);
  const controls = make("div", { className: "filters", oninput: filter });
  controls.append(labelled("Find a stock", search), labelled("With the status", status));
  controls.append(make("p", {}, "The filters apply to every table of stocks. Choose a heading to sort by it."));
  tables[0].closest(".stocks").before(controls);
  tables.forEach((table, at) => table.closest(".stocks").before(counts[at]));
});
