"""The closed loop's speed beside an installed MSEtool, and its growth with replicates."""

import time

from benchmarks.measuring import has_r_package, one_core, say, whole_process
from benchmarks.scorecard.advice import real_stock, simulated_stock
from lbar.stages.evaluate_batch import manage_replicates

REPLICATES, YEARS = 48, 50
# About the least that a rule can do: last year's catch, times the trend in mean length.
MSETOOL = """
suppressMessages(library(MSEtool))
by_length <- function(x, Data, reps = 1, ...) {{
  means <- tail(Data@ML[x, ], 5); advice <- new("Rec")
  advice@TAC <- tail(Data@Cat[x, ], 1) * means[5] / mean(means); advice
}}
class(by_length) <- "MP"
om <- testOM; om@nsim <- {replicates}; om@proyears <- {years}; om@interval <- {interval}
t <- system.time(mse <- runMSE(om, "by_length", silent = TRUE, checkMPs = FALSE))
stopifnot(all(mse@Catch > 0))
cat("\\n", t[["user.self"]] + t[["sys.self"]])
"""
# Its K is under 0.32, so that rfb gives advice.
SEED = 0


def _ours(model, rule, interval, replicates=REPLICATES, members="first"):
    _, values = simulated_stock(SEED, model, [rule])
    real = real_stock(values, years=YEARS, interval=interval, members=members)
    manage_replicates(real, 1, [0])
    start = time.process_time()
    rows = manage_replicates(real, 1, range(replicates))
    return time.process_time() - start, rows["advised"].mean()


def _theirs(interval):
    code = MSETOOL.format(replicates=REPLICATES, years=YEARS, interval=interval)
    return float(whole_process(["Rscript", "-e", code])[2].split()[-1])


def loop():
    """48 replicates of 50 years, in processor time. Only lbar's includes three yardsticks."""
    with one_core():
        theirs = {years: _theirs(years) for years in (2, 4)} if has_r_package("MSEtool") else {}
        if not theirs:
            say("MSEtool is not installed, so there is no ratio.")
        for years, seconds in theirs.items():
            say(f"MSEtool, a rule on mean length every {years} years: {seconds:.1f} s")
        for model, rule, years in (("ML", "rfb", 2), ("ML", "abc", 4), ("Integrated", "abc", 4)):
            ours, advised = _ours(model, rule, years)
            ratio = f", {theirs[years] / ours:.1f} times MSEtool's speed" if theirs else ""
            say(
                f"{rule} on {model} every {years} years: {ours:.2f} s{ratio}; {advised:.0%} advised"
            )
        every = _ours("Integrated", "abc", 4, members="all")[0]
        say(f"That refits the first member. All take {every:.1f} s, or {every / ours:.1f} times it")
        for count in (48, 192, 768):
            each = 1000 * _ours("ML", "rfb", 2, count)[0] / count
            say(f"rfb, {count} replicates: {each:.1f} ms each")
