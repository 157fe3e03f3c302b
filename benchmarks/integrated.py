"""The integrated model's speed beside an installed LIME, its growth with years, and its memory."""

import sys
import time
from dataclasses import replace
from functools import partial

import numpy as np
from support.fisheries import Truth, rise_and_fall

from benchmarks.measuring import LBAR, has_r_package, one_core, say, warm_seconds, whole_process
from lbar import files
from lbar.models import Fishery, Fleet, Growth, fit_integrated
from lbar.models.integrated.derivatives.objective import Objective
from lbar.models.integrated.design import design_of
from lbar.simulation import departures

YEARS, FIXED_COUNT = 20, 100
# The first simulated stock on which LIME converges.
SEED = 4
LIME = """
suppressMessages({{library(LIME); library(dplyr)}})
LF <- as.matrix(read.table("{path}")); w <- {width}
dimnames(LF) <- list(1:nrow(LF), w * (1:ncol(LF) - 0.5))
s50 <- w * (which(colSums(LF) >= max(colSums(LF)) / 2)[1] - 0.5)
lh <- create_lh_list(vbk = {k}, linf = {linf}, M = {m}, M50 = {l_mat}, lwa = 1e-5, lwb = 3,
                     S50 = s50, S95 = 1.3 * s50, binwidth = w)
input <- create_inputs(lh, list(years = 1:nrow(LF), LF = LF))
t <- system.time(fit <- run_LIME(modpath = NULL, input = input, data_avail = "LC"))
cat("\\n", t[["user.self"]] + t[["sys.self"]], max(abs(fit$df$gradient)), tail(fit$Report$SPR_t, 1))
"""


def lime():
    """20 years of simulated lengths and nothing else, compiled, in processor time on one core"""
    stock = departures.simulate_fishery(
        departures.DEPARTURES["All together"], np.random.default_rng(SEED)
    )
    life, edges = stock.life, np.arange(0, 1.32 * departures.LINF, departures.CLASS_WIDTH)
    counts = stock.lengths.pivot_table("count", "year", "length", "sum", 0)[-YEARS:]
    counts = counts.reindex(columns=edges, fill_value=0)
    fishery = Fishery(
        edges=edges,
        fleets=[Fleet(years=counts.index, compositions=counts, sample_sizes=counts.sum(axis=1))],
        growth=Growth(linf=life["linf"], k=life["k"], m=life["m"]),
        l_mat=life["l_mat"],
    )
    with one_core(), files.scratch_folder() as folder:
        spr, start = fit_integrated(fishery).estimate("spr").value, time.process_time()
        for _ in range(10):
            fit_integrated(fishery)
        ours = (time.process_time() - start) / 10
        say(f"lbar {ours:.3f} s, with its checks and errors; SPR {spr:.2f}, truth {stock.spr:.2f}")
        if not has_r_package("LIME"):
            say("LIME is not installed, so there is no ratio.")
            return
        np.savetxt(path := folder / "counts.txt", counts)
        code = LIME.format(path=path.as_posix(), width=departures.CLASS_WIDTH, **life)
        said = whole_process(["Rscript", "-e", code], cwd=folder)[2]
        theirs, gradient, spr = map(float, said.split()[-3:])
        say(f"LIME {theirs:.1f} s, {theirs / ours:.0f} times; SPR {spr:.2f}, slope {gradient:.1g}")


def _with_fixed_count(design):
    """The same sums, with parameters shared so that their number does not grow."""

    def shared(positions):
        return np.where(positions, 1 + np.asarray(positions) % (FIXED_COUNT - 1), 0)[()]

    *common, nuisance = design.positions
    positions = design.positions._make([*map(shared, common), [*map(shared, nuisance)]])
    return replace(design, positions=positions, size=FIXED_COUNT)


def years():
    """one step of the search at 100 parameters, and whole fits, in which parameters grow too"""
    with one_core():
        for count in (20, 40, 80, 160):
            fishery = Truth([rise_and_fall(0.4, 0.2, count)]).fishery()
            shares = np.random.default_rng(0).multinomial(200, fishery.fleets[0].compositions)
            fishery = replace(fishery, fleets=[replace(fishery.fleets[0], compositions=shares)])
            whole = design_of(fishery)
            evaluate = partial(Objective, _with_fixed_count(whole), np.zeros(FIXED_COUNT))
            step = warm_seconds(lambda evaluate=evaluate: evaluate().information())
            say(
                f"{count:3} years: a step {1000 * step:4.1f} ms, {1e6 * step / count:3.0f} us a"
                f" year; a fit of {whole.size - 1} parameters"
                f" {warm_seconds(partial(fit_integrated, fishery), 1):.2f} s"
            )


def memory():
    """`lbar fit --model integrated` as a whole process, on 100 years from two fleets"""
    f = rise_and_fall(0.2, 0.1, 100)
    truth = Truth([f, f[::-1]], curves=2 * Truth([f]).curves, first_year=1921)
    with files.scratch_folder() as folder:
        truth.write(folder, ("line", "trawl"))
        life = ["--linf", 100, "--k", 0.2, "--m", 0.25, "--l-mat", 55]
        command = [*LBAR, "fit", "a.csv", "series.csv", "--model", "integrated", *life]
        seconds, gigabytes, _ = whole_process(command, cwd=folder)
        say(f"{seconds:.1f} s, {1000 * gigabytes:.0f} MB, under Python {sys.version.split()[0]}")
