"""The integrated model's speed beside an installed LIME, its growth with years, its memory,
and what each of its constants does to the answer.
"""

import os
import pickle
import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
from support.fisheries import Truth, ogive, rise_and_fall
from support.projects import write_config

from benchmarks import departures
from benchmarks.measuring import (
    LBAR,
    has_r_package,
    one_core,
    release,
    say,
    warm_seconds,
    whole_process,
)
from benchmarks.scorecard import cases
from benchmarks.scorecard.fisheries import simulate_fishery
from lbar.core import files
from lbar.models import Assumptions, Fishery, Fleet, Growth, Index, fit_integrated
from lbar.models.integrated import constants
from lbar.models.integrated.design import design_of
from lbar.models.integrated.members import members_of
from lbar.models.integrated.search import Mode, search
from lbar.status import integrated_status

# Release c4d4cb0 crashes on yelloweye's gears. This is the next commit, which mends only that.
MENDED_RELEASE = "02f973d"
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
    stock = simulate_fishery("All together", np.random.default_rng(SEED))
    life, edges = stock.life, np.arange(0, 1.32 * departures.LINF, departures.CLASS_WIDTH)
    counts = stock.lengths.pivot_table("count", "year", "length", "sum", 0)[-YEARS:]
    counts = counts.reindex(columns=edges, fill_value=0)
    fishery = Fishery(
        edges=edges,
        fleets=[Fleet(years=counts.index, compositions=counts, sample_sizes=counts.sum(axis=1))],
        growth=Growth(linf=life["linf"], k=life["k"], m=life["m"]),
        l_mat=life["l_mat"],
        assumptions=Assumptions(selectivity="flat"),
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
    nuisance = {key: shared(nuisance[key]) for key in nuisance}
    positions = design.positions._make([*map(shared, common), nuisance])
    return replace(design, positions=positions, size=FIXED_COUNT)


def years():
    """one step of the search at 100 parameters, and whole fits, in which parameters grow too"""
    with one_core():
        for count in (20, 40, 80, 160):
            fishery = Truth([rise_and_fall(0.4, 0.2, count)]).fishery()
            shares = np.random.default_rng(0).multinomial(200, fishery.fleets[0].compositions)
            fishery = replace(fishery, fleets=[replace(fishery.fleets[0], compositions=shares)])
            whole = design_of(fishery)
            evaluate = partial(Mode, _with_fixed_count(whole), np.zeros(FIXED_COUNT))
            step = warm_seconds(lambda evaluate=evaluate: evaluate().derivatives())
            say(
                f"{count:3} years: a step {1000 * step:4.1f} ms, {1e6 * step / count:3.0f} us a"
                f" year; a fit of {whole.size - 1} parameters"
                f" {warm_seconds(partial(fit_integrated, fishery), 1):.2f} s"
            )


_ALL_GEARS = """
import pickle, sys, time
from lbar.models import *
given = pickle.load(open(sys.argv[1], "rb"))
growth = {{name: one and Growth(**one) for name, one in given.pop("sexes").items()}}
fleets = [Fleet(**one) for one in given.pop("fleets")]
fishery = Fishery(**given, **growth, fleets=fleets, index=Index(**{index}))
start = time.process_time()
fit_integrated(fishery)
print(time.process_time() - start)
"""


def _as_the_release_takes(fishery):
    """It has no surveys, so they are fleets of negligible catch; and it takes one index."""
    little = {year: 1e-6 * catch for year, catch in fishery.fleets[0].catch.items()}
    kept = ("name", "years", "compositions", "sample_sizes")
    fleets = [
        {name: getattr(one, name) for name in kept} | {"catch": dict(one.catch or little)}
        for one in sorted(fishery.sampled, key=lambda one: one.name != fishery.index.gear)
    ]
    sexes = {"growth": vars(fishery.growth), "males": fishery.males and vars(fishery.males)}
    given = {name: getattr(fishery, name) for name in ("edges", "l_mat", "l_mat95", "b")}
    return given | {"fleets": fleets, "sexes": sexes}


def gears():
    """bocaccio and yelloweye with all gears, beside release c4d4cb0, and a whole assessment"""
    root = Path(os.environ.get("LBAR_REFERENCE_DATA", "not set"), "assessed").absolute()
    if not root.is_dir():
        say("Skipped: LBAR_REFERENCE_DATA does not name a folder with assessed/ in it.")
        return
    python = release(MENDED_RELEASE)[0]
    for name in ("wc_bocaccio", "wc_yelloweye"):
        content = cases.assessed_project([root / name], integrated={}, all_data=True)
        fishery = cases.fishery_of(content, name)
        index = {key: getattr(fishery.index, key).tolist() for key in ("years", "values")}
        with files.scratch_folder() as folder:
            with one_core():
                (folder / "given").write_bytes(pickle.dumps(_as_the_release_takes(fishery)))
                code = _ALL_GEARS.format(index=index | {"kind": fishery.index.kind})
                theirs = float(whole_process([python, "-c", code, folder / "given"])[2].split()[-1])
                ours = [
                    warm_seconds(partial(search, one), 1) for one in members_of(fishery).values()
                ]
            start = time.perf_counter()
            fit_integrated(fishery)
            together = time.perf_counter() - start
            say(
                f"{name}: members {', '.join(f'{one:.1f}' for one in ours)} s; the release's fit"
                f" {theirs:.0f} s, {theirs / max(ours):.0f} times the slowest. All of them on every"
                f" core, with checks: {together:.1f} s"
            )
            if name == "wc_bocaccio":
                write_config(folder, content)
                seconds, peak, _ = whole_process([*LBAR, "run", "--cores", 2], cwd=folder)
                say(f"{name}: a whole run {seconds:.0f} s, largest process {peak:.2f} GB")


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


# A constant matters if changing it moves SPR, or an end of its interval, by this much.
MATTERS = 0.002
# Limits are lifted, by these values. Other constants are halved.
LIFTED = {
    "DEPLETED_RECRUITS": 1e-6,
    "ERRORLESS_SCATTER": 1e-12,
    "LEAST_MISFIT_SD": 1e-9,
    "LEAST_RISE": 1e-6,
    "MAIN_GEAR_MEMORY": np.inf,
    "MOST_AGES": 1000,
}
# The stocks that are tried, the quickest first, and whether with all their gears.
TRIED_STOCKS = {
    "ices_boarfish": False,
    "wc_copper_or": False,
    "ak_skate": False,
    "io_skipjack": False,
    "wc_black_or": False,
    "sa_red_porgy": False,
    "sa_tilefish": True,
    "wc_blackgill": False,
    "pac_striped_marlin": False,
    "sa_snowy": True,
}


def _simulated_fisheries():
    """These have the features that the assessed stocks lack."""
    rng = np.random.default_rng(0)

    def sampled(truth, **options):
        fishery = truth.fishery(cvs={}, **options)
        (fleet,) = fishery.fleets
        counts = rng.multinomial(100, fleet.compositions)
        return replace(fishery, fleets=[replace(fleet, compositions=counts)])

    f = rise_and_fall(0.45, 0.3, 12)
    truth = Truth([f], [np.array([ogive(35, 45)] * 6 + [ogive(52, 55)] * 6)])
    fishery = sampled(
        truth,
        index=Index(truth.years, truth.index(0), gear="dive"),
        assumptions=Assumptions(selectivity="dome", size_limits={1997: 45}),
    )
    (fleet,) = fishery.fleets
    catch = {year: size for year, size in fleet.catch.items() if year != 2000}
    discards = {year: size / 3 for year, size in catch.items()}
    fleet = replace(fleet, catch=catch, discards=discards)
    yield "discards, a dome, a size limit and a gap", replace(fishery, fleets=[fleet])
    yield "data without error", Truth([f]).fishery(assumptions=Assumptions(selectivity="flat"))


def _spr_with_interval(fishery):
    status = integrated_status(fit_integrated(fishery))
    return np.array([status.spr, *status.draw(200).interval("spr")])


def changed_constants():
    """each constant of the model changed, on one stock after another until the answer moves"""
    fisheries = dict(_simulated_fisheries())
    root = Path(os.environ.get("LBAR_REFERENCE_DATA", "not set")).absolute()
    for name, all_data in TRIED_STOCKS.items():
        for folder in root.glob(f"assessed*/{name}"):
            content = cases.assessed_project([folder], integrated={}, all_data=all_data)
            fisheries[name] = cases.fishery_of(content, name)
    if copper := fisheries.get("wc_copper_or"):
        fisheries["copper, domed"] = replace(copper, assumptions=Assumptions(selectivity="dome"))
    as_shipped = {stock: _spr_with_interval(fisheries[stock]) for stock in fisheries}
    for name in filter(str.isupper, dir(constants)):
        value = getattr(constants, name)
        moves = {}
        with mock.patch.object(constants, name, LIFTED.get(name, type(value)(value / 2))):
            for stock, fishery in fisheries.items():
                moves[stock] = np.abs(_spr_with_interval(fishery) - as_shipped[stock]).max()
                if moves[stock] >= MATTERS:
                    break
        stock = max(moves, key=moves.get)
        say(f"{name:26}{moves[stock]:.4f}  {stock}")
