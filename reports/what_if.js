// The sliders of a stock's report. Every number is looked up among the stored answers.
(() => {
  const source = document.getElementById("what-if-data");
  const { stock, unit, sliders, columns, histogram, charted } = JSON.parse(source.text);
  const LABELS = { m: "M", linf: "Linf", lc: "Lc", target_spr: "Target SPR" };
  const VERDICTS = {
    inconclusive: "Inconclusive: Z is no higher than M",
    undetermined: "No status: the fits fail their checks",
    "not fitted": "No status: no model can be fitted",
    refused: "No status: a run would stop at these settings",
  };
  const BOX = { left: 44, right: 330, top: 22, bottom: 160, width: 340, height: 196 };
  const base = sliders.map((slider) => slider.base);

  function add(parent, tag, attributes = {}, text = "") {
    const space = tag === "svg" ? "http://www.w3.org/2000/svg" : parent.namespaceURI;
    const element = parent.appendChild(document.createElementNS(space, tag));
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    element.textContent = text;
    return element;
  }

  // A column is a pair: each case's place among the values, and those values.
  const valuesOf = (name) => columns[name][1];

  function answerAt(stops) {
    const row = stops.reduce((sum, stop, n) => sum * sliders[n].shown.length + stop, 0);
    const cells = Object.entries(columns).map(([name, [places, values]]) => [name, values[places[row]] ?? ""]);
    return Object.fromEntries(cells);
  }

  function verdictOf({ status, f, f_over_f_target: ratio, limit, year }) {
    if (status in VERDICTS) return VERDICTS[status];
    if (status === "unknown") return `F is ${f} in ${year}: status unknown`;
    return `${ratio ? `F/${limit} is ${ratio}` : `There is no ${limit}`}: ${status} in ${year}`;
  }

  function numbersOf({ model, label, z, m_used: m, f, spr }) {
    const nameOfM = model === "integrated" ? "fitted M" : "M";
    const known = Object.entries({ Z: z, [nameOfM]: m, F: f, SPR: spr }).filter(([, value]) => value);
    return label && `${known.map((pair) => pair.join(" ")).join(", ")}. Model: ${label}.`;
  }

  function configLines(stops) {
    const tree = {};
    for (const [key, setting] of sliders.flatMap((slider, n) => slider.keys[stops[n]])) {
      const path = key.split("."), last = path.pop();
      path.reduce((branch, name) => (branch[name] ??= {}), tree)[last] = setting;
    }
    const lines = (branch, indent) =>
      Object.entries(branch).flatMap(([name, below]) =>
        typeof below === "string"
          ? `${indent}${name}: ${below}`
          : [`${indent}${name}:`, ...lines(below, `${indent}  `)]);
    return ["stocks:", `  ${stock}:`, ...lines(tree, "    ")].join("\n");
  }

  function ticks([low, high], leastStep = 0) {
    const power = 10 ** Math.floor(Math.log10((high - low) / 5));
    const round = [1, 2, 5, 10].map((n) => n * power).find((step) => (high - low) / step <= 6);
    const step = Math.max(round, leastStep), first = Math.ceil(low / step);
    const count = Math.floor(high / step) - first + 1;
    return Array.from({ length: count }, (_, n) => +((first + n) * step).toPrecision(10));
  }

  const share = (value, [low, high]) => (value - low) / (high - low);
  const across = (part) => BOX.left + part * (BOX.right - BOX.left);
  const up = (part) => BOX.bottom - part * (BOX.bottom - BOX.top);

  function startChart(svg, title, description, xLabel, xRange, leastStep) {
    svg.replaceChildren();
    svg.setAttribute("aria-label", description);
    add(svg, "text", { x: 0, y: 12, "font-weight": 700 }, title);
    add(svg, "line", { x1: BOX.left, x2: BOX.right, y1: BOX.bottom, y2: BOX.bottom });
    add(svg, "text", { x: across(0.5), y: BOX.bottom + 31, "text-anchor": "middle" }, xLabel);
    for (const value of ticks(xRange, leastStep)) {
      const x = across(share(value, xRange));
      add(svg, "line", { x1: x, x2: x, y1: BOX.bottom, y2: BOX.bottom + 4 });
      add(svg, "text", { x, y: BOX.bottom + 16, "text-anchor": "middle" }, value);
    }
  }

  function drawLengths(svg, { lc }) {
    const ends = [histogram[0][0], histogram.at(-1)[1], ...valuesOf("lc")];
    const range = [Math.min(...ends), Math.max(...ends)], x = (value) => across(share(value, range));
    const description = `Histogram of all years' lengths, with Lc at ${lc} ${unit}`;
    startChart(svg, `Lengths of all years, and Lc (${lc} ${unit})`, description, `Length (${unit})`, range);
    for (const [lower, upper, height] of histogram) {
      const y = up(height), kind = (lower + upper) / 2 < lc ? "below" : "";
      add(svg, "rect", { x: x(lower), y, width: x(upper) - x(lower), height: BOX.bottom - y, class: kind });
    }
    for (const [kind, at] of [["chosen", x(lc)], ["base", x(answerAt(base).lc)]]) {
      add(svg, "line", { x1: at, x2: at, y1: BOX.top, y2: BOX.bottom, class: kind });
    }
  }

  // Return a fit's "observed" or "predicted" means as pairs of a year and a length.
  function pointsOf(kind, text) {
    return text.split(",").flatMap((length, n) => (+length ? [[charted[kind].years[n], +length]] : []));
  }

  function drawFit(svg, { observed, predicted, model, label }) {
    const all = Object.keys(charted).flatMap((kind) => valuesOf(kind).flatMap((text) => pointsOf(kind, text)));
    const allYears = all.map(([year]) => year), allLengths = all.map(([, length]) => length);
    const years = [Math.min(...allYears) - 0.5, Math.max(...allYears) + 0.5];
    const lengths = [0.99 * Math.min(...allLengths), 1.01 * Math.max(...allLengths)];
    const place = ([year, length]) => [across(share(year, years)), up(share(length, lengths))];
    const title = `Mean length ${model === "integrated" ? "of all fish" : "from Lc up"} (${unit})`;
    const thinned = charted.observed.stride > 1 ? ` (1 mean in ${charted.observed.stride} is drawn)` : "";
    const description = label ? `Mean length by year, and the fit of ${label}` : "There is no fit";
    startChart(svg, label ? `${title}, and the fit` : description, description, `Year${thinned}`, years, 1);
    for (const value of ticks(lengths)) {
      const y = up(share(value, lengths));
      add(svg, "line", { x1: BOX.left, x2: BOX.right, y1: y, y2: y, opacity: 0.2 });
      add(svg, "text", { x: BOX.left - 5, y: y + 4, "text-anchor": "end" }, value);
    }
    const means = pointsOf("observed", observed).map(place);
    for (const [cx, cy] of means) add(svg, "circle", { cx, cy, r: means.length > 60 ? 1.4 : 2.6 });
    for (const [kind, text] of [["chosen", predicted], ["base", answerAt(base).predicted]]) {
      if (text) add(svg, "polyline", { points: pointsOf("predicted", text).map(place).join(" "), class: kind });
    }
  }

  function addSlider(parent, { name, shown, base: baseStop }) {
    if (shown.length < 2) return null;
    const box = add(parent, "div"), id = `what-if-${name}`;
    add(box, "label", { for: id }, LABELS[name]);
    const reading = add(box, "span", { "aria-hidden": true });
    const input = add(box, "input", { id, type: "range", min: 0, max: shown.length - 1, value: baseStop, autocomplete: "off" });
    const stops = add(box, "div", { class: "stops", "aria-hidden": true });
    shown.forEach((text, n) => add(stops, "span", { class: n === baseStop ? "base" : "" }, text));
    return { input, reading };
  }

  const panel = add(source.parentNode, "div", { class: "what-if-panel", role: "group", "aria-label": "Try other choices" });
  source.before(panel);
  const answer = add(panel, "div", { class: "answer", role: "status", "aria-live": "polite", "aria-atomic": true });
  const [verdict, numbers, baseCase] = ["verdict", "small numbers", "small base-case"]
    .map((name) => add(answer, "p", { class: name }));
  const controlBox = add(panel, "div", { class: "pair" });
  const controls = sliders.map((slider) => addSlider(controlBox, slider));
  // Below the sliders, so that a note of any length does not move them under the pointer.
  const notes = add(add(panel, "div", { "aria-live": "polite" }), "p", { class: "small notes" });
  const chartBox = add(panel, "div", { class: "pair" });
  const charts = [histogram.length && drawLengths, charted.observed && drawFit].filter(Boolean)
    .map((draw) => [draw, add(chartBox, "svg", { viewBox: `0 0 ${BOX.width} ${BOX.height}`, role: "img" })]);
  if (charts.length) add(panel, "p", { class: "small" }, "Solid lines are for this choice, and dashed lines for the base case.");
  const howTo = add(panel, "div", { class: "how-to" });
  add(howTo, "p", {}, "To make this the base case, set these keys in the config, keep the stock's others, and run again:");
  const lines = add(howTo, "pre", { tabindex: 0 });
  const reset = add(panel, "button", { type: "button" }, "Back to the base case");

  function show() {
    const stops = controls.map((control, n) => (control ? control.input.valueAsNumber : base[n]));
    const chosen = answerAt(stops), isBase = stops.every((stop, n) => stop === base[n]);
    controls.forEach((control, n) => {
      const { shown, unit: sliderUnit, origin } = sliders[n];
      const marks = stops[n] === base[n] ? ["base case", origin] : [];
      const text = [`${shown[stops[n]]} ${sliderUnit}`.trim(), ...marks].filter(Boolean).join(", ");
      control?.input.setAttribute("aria-valuetext", text);
      control?.reading.replaceChildren(` ${text}`);
    });
    answer.dataset.status = chosen.status;
    verdict.textContent = verdictOf(chosen) + (chosen.caution && " (a run may differ)");
    numbers.textContent = numbersOf(chosen);
    baseCase.textContent = isBase ? "This is the base case." : `Base case: ${verdictOf(answerAt(base))}.`;
    notes.textContent = `${chosen.caution} ${chosen.reason}`.trim();
    for (const [draw, svg] of charts) draw(svg, chosen);
    howTo.hidden = isBase || chosen.status === "refused";
    lines.textContent = howTo.hidden ? "" : configLines(stops);
  }

  panel.addEventListener("input", show);
  reset.addEventListener("click", () => {
    controls.forEach((control, n) => control && (control.input.value = base[n]));
    show();
  });
  show();
})();
