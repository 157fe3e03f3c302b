"""The closed loop's speed beside an installed MSEtool, and its growth with replicates."""

import time

from benchmarks.measuring import has_r_package, one_core, say, whole_process
from benchmarks.scorecard.advice import simulated_stock
from lbar.assessment.evaluate import evaluate
from lbar.config.advice import Evaluation

REPLICATES, YEARS, INTERVAL = 48, 50, 4
# About the least that a rule can do: last year's catch, times the trend in mean length.
MSETOOL = f"""
suppressMessages(library(MSEtool))
by_length <- function(x, Data, reps = 1, ...) {{
  means <- tail(Data@ML[x, ], 5); advice <- new("Rec")
  advice@TAC <- tail(Data@Cat[x, ], 1) * means[5] / mean(means); advice
}}
class(by_length) <- "MP"
om <- testOM; om@nsim <- {REPLICATES}; om@proyears <- {YEARS}; om@interval <- {INTERVAL}
t <- system.time(mse <- runMSE(om, "by_length", silent = TRUE, checkMPs = FALSE))
cat("\\n", t[["user.self"]] + t[["sys.self"]], sum(mse@Catch > 0, na.rm = TRUE))
"""


def _seconds(model, rule, replicates):
    _, status, config = simulated_stock(1, model, [rule])
    stock, asked = config.stocks["s0"], Evaluation(years=YEARS, interval=INTERVAL)
    evaluate(status, stock, asked, 1, [0])
    start = time.process_time()
    rows = evaluate(status, stock, asked, 1, range(replicates))
    return time.process_time() - start, rows["advised"].mean()


def loop():
    """48 replicates of 50 years, their pasts and yardsticks included, in processor time"""
    with one_core():
        theirs = None
        if has_r_package("MSEtool"):
            theirs, catches = map(float, whole_process(["Rscript", "-e", MSETOOL])[2].split()[-2:])
            say(f"MSEtool, a rule on mean length: {theirs:.1f} s, {catches:.0f} yearly catches")
        else:
            say("MSEtool is not installed, so there is no ratio.")
        for model, rule in (("ML", "rfb"), ("ML", "abc"), ("Integrated", "abc")):
            ours, advised = _seconds(model, rule, REPLICATES)
            ratio = f", {theirs / ours:.1f} times MSEtool's speed" if theirs else ""
            say(f"{rule} on {model}: {ours:.2f} s{ratio}; advice at {advised:.0%} of assessments")
        for count in (48, 192, 768):
            each = 1000 * _seconds("ML", "rfb", count)[0] / count
            say(f"rfb, {count} replicates: {each:.1f} ms each")
