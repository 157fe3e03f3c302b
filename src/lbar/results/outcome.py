"""How a command ends: its last lines and its exit status."""

from __future__ import annotations

import csv
import sys
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path

from lbar.core.wording import NOT_FOR_SHARING, RULE_NAMES, advised, target_name
from lbar.results import NO_STATUS, Layout
from lbar.results.columns import rank_of_topic

FAILED, BAD_INPUT, NOT_FITTED = 1, 2, 3
# Names the config in the environment of a Snakemake that lbar started. Given by --configfile, it
# would first be read by Snakemake's own parser, which knows no UTF-16 and runs templates.
LAUNCHED = "LBAR_LAUNCHED"


def printable(text: str) -> str:
    """Without control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def tell(text: str) -> None:
    print(printable(text), file=sys.stderr)


def print_problems(problems: Sequence[str]) -> None:
    if len(problems) == 1:
        tell(f"Error: {problems[0]}")
    else:
        tell(
            "\n".join(
                [f"Error: {len(problems)} problems.", *(f"- {problem}" for problem in problems)]
            )
        )


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return printable("\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows))


def _cell(text: str, style: str = ".2f") -> str:
    return format(float(text), style) if text else "-"


def _chance(text: str) -> str:
    """Draws cannot show that anything is certain."""
    return {"0.00": "<0.01", "1.00": ">0.99"}.get(shown := _cell(text), shown)


def _name(row: dict[str, str]) -> str:
    marks = " [simulated]" * (row["simulated"] == "True") + " *" * bool(row["assumed_values"])
    return row["stock"] + marks


def _verdict(verdict: str, probability: str) -> str:
    return f"{verdict} ({_chance(probability)})" if probability else verdict or "-"


def _status_row(row: dict[str, str]) -> list[str]:
    ratio = _cell(row["f_over_f_target"])
    if row["f_over_f_target"] and row["f_over_f_target_lower"]:
        ratio += f" ({_cell(row['f_over_f_target_lower'])}-{_cell(row['f_over_f_target_upper'])})"
    return [
        _name(row),
        _verdict(row["status"], row["p_overfishing"]),
        _verdict(row["biomass_status"], row["p_overfished"]),
        ratio,
        target_name(float(row["target_spr"])),
        row["label"] or "-",
    ]


def _read(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as stream:
        # The table guards text from spreadsheets with an apostrophe.
        return [{k: v.removeprefix("'") for k, v in row.items()} for row in csv.DictReader(stream)]


def _tell_why(text: str) -> None:
    tell(textwrap.fill(text, 100, subsequent_indent="  "))


def _chief_warning(layout: Layout, row: dict[str, str]) -> str:
    """Why the stock has no verdict, or else the first warning in its report."""
    if row["status"] == "inconclusive":
        return f"inconclusive. {row['reason']}"
    notes = _read(layout.stock(row["stock"]) / "notes.csv")
    warnings = [note for note in notes if note["level"] == "warning"]
    if not warnings:
        return ""
    chief = min(warnings, key=lambda note: rank_of_topic(note["topic"]))
    more = f" (Its report has {len(warnings) - 1} more.)" * (len(warnings) > 1)
    return chief["message"] + more


def _of_lbspr(layout: Layout, stock: dict[str, str]) -> str:
    if stock["status"] != "not fitted":
        return ""
    rows = _read(layout.stock(stock["stock"]) / "status_by_model.csv")
    found = (row for row in rows if row["model"] == "lbspr" and not row["failed_checks"])
    spr = next((row.get("spr") for row in found), "")
    return f" As a rough guide, LBSPR puts SPR at {float(spr):.2f}." if spr else ""


def _advice_rows(layout: Layout, stock: dict[str, str]) -> Iterator[list[str]]:
    # Results from before there was advice have no such table.
    path = layout.stock(stock["stock"]) / "advice.csv"
    for row in _read(path) if path.is_file() else ():
        is_length = row["rule"] == "size_limit"
        value, unit = (
            (row["min_length"], stock["unit"]) if is_length else (row["catch"], row["unit"])
        )
        given = advised(row["rule"], float(value or "nan"), unit)
        why = " (its report says why)" * bool(row["reason"])
        yield [_name(stock), RULE_NAMES[row["rule"]], row["year"] or "-", given + why]


def main_report(layout: Layout) -> Path:
    """The comparison page, unless there is only one stock to compare."""
    stocks = [row["stock"] for row in _read(layout.summary)]
    return layout.report(stocks[0] if len(stocks) == 1 else "index")


def print_status(layout: Layout, complexes: Sequence[str] = ()) -> int:
    """Print the status, any advice, the chief warnings, what has no result and the report's path.

    Returns the exit status.
    """
    rows = _read(layout.summary)
    verdicts = "status (P overfishing)", "biomass (P overfished)"
    header = ["stock", *verdicts, "F/limit (90%)", "limit", "model"]
    print("\n" + aligned([header, *map(_status_row, rows)]))
    assumed, borrowed = (
        {name for row in rows for name in row.get(column, "").split(", ") if name}
        for column in ("assumed_values", "borrowed_values")
    )
    if assumed:
        kind = (
            "borrowed" if borrowed == assumed else "assumed or borrowed" if borrowed else "assumed"
        )
        print(f"* rests on {kind} life-history values ({', '.join(sorted(assumed))})")
    if advice := [one for row in rows for one in _advice_rows(layout, row)]:
        print("\n" + aligned([["stock", "rule", "year", "advice"], *advice]))
    print(flush=True)
    if layout.not_for_sharing.is_file():
        tell(NOT_FOR_SHARING)
    for row in rows:
        if row["status"] not in NO_STATUS and (warning := _chief_warning(layout, row)):
            _tell_why(f"{row['stock']}: {warning}")
    failures = [
        f"{row['stock']}: {row['status']}. {row['reason']}{_of_lbspr(layout, row)}"
        for row in rows
        if row["status"] in NO_STATUS
    ]
    for key in complexes:
        fits = _read(layout.complex(key) / "fits.csv")
        failures += (
            [f"{key}: not fitted. {fits[0]['reason']}"]
            if all(fit["reason"] for fit in fits)
            else []
        )
    for failure in failures:
        _tell_why(failure)
    if failures:
        tell(
            f"{len(failures)} of {len(rows) + len(complexes)} could not be assessed. Their reports"
            " say why."
        )
    print(f"Report: {main_report(layout)}", flush=True)
    return NOT_FITTED if failures else 0
