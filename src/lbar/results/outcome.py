"""How a command ends: the errors or the table of status that it prints, and its exit status."""

import csv
import sys
import textwrap
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NoReturn

from lbar.core.wording import NOT_FOR_SHARING, RULE_NAMES, advised, target_name
from lbar.results import NO_STATUS, Layout
from lbar.results.columns import rank_of_topic

# The exit statuses. NOT_FITTED means that the run finished, but a stock or complex has no result.
FAILED, BAD_INPUT, NOT_FITTED = 1, 2, 3
# The environment variable by which `lbar` gives Snakemake the config's path. With --configfile,
# Snakemake would parse the file itself, and its parser cannot read UTF-16 and executes templates.
CONFIG_VARIABLE = "LBAR_LAUNCHED"
Row = dict[str, str]


def printable(text: str) -> str:
    """Replace control characters, which a terminal would obey, by spaces."""
    return "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in text)


def tell(text: str) -> None:
    """Print a line on stderr, without control characters."""
    print(printable(text), file=sys.stderr)


def stop(problems: Collection[str], status: int = BAD_INPUT) -> NoReturn:
    """Print the problems, and exit."""
    heading = [f"{len(problems)} problems."] if len(problems) > 1 else []
    tell("Error: " + "\n- ".join([*heading, *problems]))
    sys.exit(status)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Lay out rows of text in columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return printable("\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows))


def _read_rows(path: Path) -> list[Row]:
    """Read a table as rows of strings, or return no rows if the file is missing.

    pandas is avoided because importing it takes longer than a whole run that has nothing to do.
    """
    if not path.is_file():
        return []
    with path.open(encoding="utf-8", newline="") as stream:
        # Remove the apostrophe that was added to stop spreadsheets from running text as a formula.
        return [
            {column: cell.removeprefix("'") for column, cell in row.items()}
            for row in csv.DictReader(stream)
        ]


def _two_decimals(cell: str) -> str:
    return f"{float(cell):.2f}" if cell else "-"


def _marked_name(stock: Row) -> str:
    """Return a stock's name, marked if its data are simulated or its life history assumed (*)."""
    simulated = " [simulated]" if stock["simulated"] == "True" else ""
    return stock["stock"] + simulated + (" *" if stock["assumed_values"] else "")


def _verdict(verdict: str, probability: str) -> str:
    if not probability:
        return verdict or "-"
    shown = _two_decimals(probability)
    # The probability comes from a finite number of random draws, so never show it as 0 or 1.
    shown = {"0.00": "<0.01", "1.00": ">0.99"}.get(shown, shown)
    return f"{verdict} ({shown})"


def _status_row(stock: Row) -> list[str]:
    ratio, lower, upper = (
        _two_decimals(stock[f"f_over_f_target{end}"]) for end in ("", "_lower", "_upper")
    )
    return [
        _marked_name(stock),
        _verdict(stock["status"], stock["p_overfishing"]),
        _verdict(stock["biomass_status"], stock["p_overfished"]),
        ratio if "-" in (ratio, lower) else f"{ratio} ({lower}-{upper})",
        target_name(float(stock["target_spr"])),
        stock["label"] or "-",
    ]


def _print_footnote(stocks: list[Row]) -> None:
    assumed, borrowed = (
        {name for stock in stocks for name in stock[column].split(", ") if name}
        for column in ("assumed_values", "borrowed_values")
    )
    kind = "assumed"
    if borrowed:
        kind = "borrowed" if borrowed == assumed else "assumed or borrowed"
    if assumed:
        print(f"* rests on {kind} life-history values ({', '.join(sorted(assumed))})")


def _advice_rows(layout: Layout, stock: Row) -> Iterator[list[str]]:
    for row in _read_rows(layout.stock(stock["stock"]) / "advice.csv"):
        if row["rule"] == "size_limit":
            advice = advised(row["rule"], float(row["min_length"] or "nan"), stock["unit"])
        else:
            advice = advised(row["rule"], float(row["catch"] or "nan"), row["unit"])
        if row["reason"]:
            advice += " (its report says why)"
        yield [_marked_name(stock), RULE_NAMES[row["rule"]], row["year"] or "-", advice]


def _chief_warnings(layout: Layout, stocks: list[Row]) -> Iterator[str]:
    """Yield for each fitted stock why it is inconclusive, or else its most important warning."""
    for stock in stocks:
        key = stock["stock"]
        notes = _read_rows(layout.stock(key) / "notes.csv")
        warnings = [note for note in notes if note["level"] == "warning"]
        if stock["status"] == "inconclusive":
            yield f"{key}: inconclusive. {stock['reason']}"
        elif warnings and stock["status"] not in NO_STATUS:
            chief = min(warnings, key=lambda note: rank_of_topic(note["topic"]))
            more = f" (Its report has {len(warnings) - 1} more.)" if len(warnings) > 1 else ""
            yield f"{key}: {chief['message']}{more}"


def _failures(layout: Layout, stocks: list[Row], complexes: Collection[str]) -> Iterator[str]:
    """Yield a line with the reason for each stock or complex that has no result."""
    for stock in stocks:
        if stock["status"] not in NO_STATUS:
            continue
        guide = ""
        for model in _read_rows(layout.stock(stock["stock"]) / "status_by_model.csv"):
            is_sound_lbspr = model["model"] == "lbspr" and not model["failed_checks"]
            if is_sound_lbspr and model["spr"] and stock["status"] == "not fitted":
                guide = f" As a rough guide, LBSPR puts SPR at {float(model['spr']):.2f}."
        yield f"{stock['stock']}: {stock['status']}. {stock['reason']}{guide}"
    for key in complexes:
        reasons = [fit["reason"] for fit in _read_rows(layout.complex(key) / "fits.csv")]
        # A fit has a reason only if it failed.
        if all(reasons):
            yield f"{key}: not fitted. {reasons[0]}"


def main_report(layout: Layout) -> Path:
    """Return the path of the report that compares the stocks, or of the only stock's report."""
    stocks = _read_rows(layout.summary)
    return layout.report(stocks[0]["stock"] if len(stocks) == 1 else "index")


def print_status(layout: Layout, complexes: Collection[str] = ()) -> int:
    """Print the status, any advice, the chief warnings, what has no result and the report's path.

    Return the exit status: NOT_FITTED if any stock or complex has no result, and otherwise 0.
    """
    stocks = _read_rows(layout.summary)
    verdicts = "status (P overfishing)", "biomass (P overfished)"
    header = ["stock", *verdicts, "F/limit (90%)", "limit", "model"]
    print("\n" + aligned([header, *map(_status_row, stocks)]))
    _print_footnote(stocks)
    if advice := [row for stock in stocks for row in _advice_rows(layout, stock)]:
        print("\n" + aligned([["stock", "rule", "year", "advice"], *advice]))
    print(flush=True)
    if layout.not_for_sharing.is_file():
        tell(NOT_FOR_SHARING)
    failures = list(_failures(layout, stocks, complexes))
    for line in (*_chief_warnings(layout, stocks), *failures):
        tell(textwrap.fill(line, 100, subsequent_indent="  "))
    if failures:
        total = len(stocks) + len(complexes)
        tell(f"{len(failures)} of {total} could not be assessed. Their reports say why.")
    print(f"Report: {main_report(layout)}", flush=True)
    return NOT_FITTED if failures else 0
