"""A stock's warnings: in full for a reviewer, and in plain words for the first page."""

from __future__ import annotations

import re

import pandas as pd

from lbar.report.loaded import StockResults
from lbar.results.topics import rank_of_topic

# What is said of a warning that has no plain words of its own.
_TOPICS = {
    "status": "The analysis raised a doubt about the verdict.",
    "analyst": "",
    "advice": "Some of the catch advice comes with a warning. Read it before using the figures.",
    "series": "Something in the catch or the indices needs checking.",
    "life history": "Some of the biology that was given is in doubt.",
    "selectivity": "It is not clear which sizes are caught, and the limit depends on that.",
    "fit": "A check on the model's fit raised a doubt.",
    "data": "Something in the data files needs checking.",
    "lengths": "Some of the lengths need checking.",
    "lc": "The size from which fish are counted is hard to choose, and may bias the result.",
    "diagnostics": "A test of the result raised a doubt.",
    "sampling": "The sampling is thin in places.",
    "models": "Some of the models or data that were asked for could not be used as asked.",
    "confidentiality": "The rule on confidential data needs the analyst's attention.",
}
# The start of a warning, and its plain words. Blank for one that the first page gives elsewhere,
# or that does not bear on the verdict.
_PLAIN = {
    "No length at maturity was given": "",
    "There are no intervals": "",
    "The models disagree on status": "Another model of these data gives the opposite verdict.",
    "The models differ on the latest Z": "The models differ on how fast the fish now die.",
    "The status reverses": "The verdict reverses under some other choices of inputs or data.",
    ".* (could not be fitted|failed the check)": (
        "A preferred model could not be used, so the result comes from the next choice."
    ),
    "The integrated model has no catch": (
        "The model was given no catch. In tests it then made fishing look far too heavy."
    ),
    r"On the advice from .*: The model puts the spawning biomass at (.*) of unfished": (
        r"The spawning stock may be about \1 of its unfished size. If so, a catch near the limit"
        " would rebuild it only slowly."
    ),
    r"On the advice from .*: The OFL is (.*?)\. These models": (
        r"The catch at the limit is \1. The method can take a depleted stock for a large one, so"
        " raise the catch only in steps."
    ),
    "Z was below M in": (
        "In some years the fish seem to die more slowly than they would unfished. If an input is"
        " wrong, fishing is heavier than it looks."
    ),
    ".* of the life-history draws": "The biology that was given barely suits these lengths.",
    "M was not given": "The natural death rate was not given, and is inferred from other traits.",
    r"M \(.*\) is far from": "The natural death rate given is far from what other traits suggest.",
    "Selectivity could not be estimated": (
        "The sizes that the fishery catches could not be estimated. If it takes small fish, fishing"
        " is heavier than it looks."
    ),
    "Under .* years of data follow the change": (
        "The latest change in fishing is so recent that its size is provisional."
    ),
    "The change at .* lies on a kink": "",
    "The latest Z has a CV above": "The latest death rate is poorly known.",
    "Another history of Z|A history with an SPR": (
        "A different history of fishing fits the data nearly as well."
    ),
    "The catch conflicts with": "The catch and the other data tell different stories.",
    "The data say little of how hard": (
        "The data say little of how hard the stock is fished, so the result leans on assumptions."
    ),
    r"The catch of (\d+), the year of the status, is missing": (
        r"The catch of \1 is missing, so that year's fishing is inferred from earlier years."
    ),
    r"Screening dropped (\d+%)": r"In one file, \1 of the stock's records were set aside.",
    "Longer than Linf": (
        "Many fish are longer than old fish are said to grow, so fishing may be heavier than it"
        " looks."
    ),
    "No fish reached Lc": "Some years have no fish big enough to count. Heavy fishing can do that.",
    "The yearly mode": (
        "The sizes that are caught seem to have changed, which can pass for a change in fishing."
    ),
    "The .* residuals come in runs": (
        "The model misses a pattern in the data, so the result is less sure than it looks."
    ),
    "The selected model's extra change could be chance": (
        "A change in fishing that the model finds could be chance."
    ),
    "The latest Z shifts as years are added": "The estimate tends to shift as years are added.",
    r"One or two trips supply (.*?)\. Counting": r"One or two trips supply \1.",
    r"The data of (.*) are confidential\. Their": (
        r"The data of \1 are confidential, and were left out."
    ),
}


def _in_order(r: StockResults) -> pd.DataFrame:
    return r("notes", level="warning").sort_values(
        "topic", key=lambda topics: topics.map(rank_of_topic), kind="stable"
    )


def in_full(r: StockResults) -> list[str]:
    return list(_in_order(r)["message"])


def _plain(topic: str, message: str) -> str:
    if topic == "analyst":
        return message
    for start, words in _PLAIN.items():
        if found := re.match(start, message):
            return found.expand(words)
    return _TOPICS.get(topic, "The analysis raised a further doubt.")


def in_plain_words(r: StockResults) -> list[str]:
    """The analyst's own caveats stay as they were written."""
    rows = _in_order(r)
    if not r.has_status_model:
        # The verdict says why there is no result, and there is none to doubt.
        rows = rows[~rows["topic"].isin(["status", "selectivity", "fit", "diagnostics"])]
    elif r.is_inconclusive:
        rows = rows[rows["message"] != r.status["reason"]]
    return list(dict.fromkeys(filter(None, map(_plain, rows["topic"], rows["message"]))))
