"""lbar and an installed MLZ, in turn, on the same data and cores."""

import functools
import json
import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
from support.projects import write_config
from support.real import DEEPWATER, real_stock

from benchmarks.measuring import LBAR, one_core, say, warm_seconds, whole_process
from lbar.config.project import STUDY_RECRUITMENT_SDS, STUDY_SCENARIOS
from lbar.core import files
from lbar.models import Search, fit_complex, fit_ml, fit_mlcr
from lbar.simulation import study as design

PRELUDE = (
    "suppressMessages(library(MLZ)); data(Goosefish, MuttonSnapper, PRSnapper); options(warn = -1);"
)
STUDY_SAMPLE = 5


@functools.cache
def has_mlz():
    is_installed = (
        shutil.which("Rscript")
        and not subprocess.run(
            ["Rscript", "-e", PRELUDE], capture_output=True, check=False
        ).returncode
    )
    if not is_installed:
        say("MLZ is not installed, so only lbar's figures are shown.")
    return is_installed


def _rscript(code):
    """The process's seconds, and the numbers on its last line."""
    seconds, _, said = whole_process(["Rscript", "-e", PRELUDE + code])
    return seconds, [float(word) for word in said.strip().splitlines()[-1].split()]


def _time_mlz(call, repeats):
    code = (
        f"invisible(ML(Goosefish, 1, figure = FALSE)); t <- numeric(); for (i in 1:{repeats}) t[i]"
        f" <- system.time(r <- {call})[3];"
    )
    return _rscript(code + "cat(sprintf('\\n%f %f', median(t), r@opt$objective))")[1]


def _data():
    folder = Path(os.environ.get("LBAR_REFERENCE_DATA", "not set"), "csv")
    if not folder.is_dir():
        say("LBAR_REFERENCE_DATA does not name the folder with MLZ's data, so this is skipped.")
    return folder if folder.is_dir() else None


def _agreement(ours, theirs):
    if abs(ours - theirs) < 0.002:
        return "NLL agrees"
    return f"NLL {ours:.3f} against MLZ's {theirs:.3f}"


def fits():
    """warm and in-process, one core each, with the exhaustive search"""
    if not (folder := _data()):
        return
    goosefish, mutton = (
        real_stock(folder, "goosefish"),
        real_stock(folder, "mutton_snapper", kind="weight"),
    )
    snappers = [real_stock(folder, name) for name in DEEPWATER]
    cases = [
        ("goosefish ML", n, functools.partial(fit_ml, goosefish, n), f"ML(Goosefish, {n}")
        for n in (1, 2, 3)
    ]
    for n in (1, 2):
        cases.append(
            (
                "mutton MLCR",
                n,
                functools.partial(fit_mlcr, mutton, n),
                f"MLCR(MuttonSnapper, {n}, 'WPUE'",
            )
        )
        for model in ("MSM1", "MSM3"):
            call = functools.partial(fit_complex, snappers, model, n, Search(at_least_m=True))
            cases.append((model, n, call, f"MLmulti(PRSnapper, {n}, '{model}'"))
    with one_core():
        for name, count, call, r_call in cases:
            ours = warm_seconds(call)
            line = f"{name:13} {count} change(s): lbar {1000 * ours:6.1f} ms"
            if has_mlz():
                theirs, nll = _time_mlz(
                    f"{r_call}, parallel = FALSE, figure = FALSE)", (7, 3, 1)[count - 1]
                )
                line += (
                    f", MLZ {theirs:7.2f} s, {theirs / ours:5.0f} times;"
                    f" {_agreement(call().nll, nll)}"
                )
            say(line)


def process():
    """goosefish with 3 changes as whole processes, with MLZ in its faster, serial mode"""
    if not (folder := _data()):
        return
    command = [
        *LBAR,
        "fit",
        folder / "goosefish.csv",
        "--linf",
        126,
        "--k",
        0.108,
        "--lc",
        30,
        "--change-points",
        3,
        "--json",
    ]
    whole_process(command)
    ours, _, said = whole_process(command)
    line = f"lbar {ours:.1f} s"
    if has_mlz():
        theirs, (nll,) = _rscript(
            "cat(sprintf('\\n%f', ML(Goosefish, 3, parallel = FALSE, figure ="
            " FALSE)@opt$objective))"
        )
        our_nll = json.JSONDecoder().raw_decode(said[said.index("{") :])[0]["nll"]
        line += f", Rscript {theirs:.0f} s, {theirs / ours:.0f} times; {_agreement(our_nll, nll)}"
    say(f"{line}\nlbar --help: {whole_process([*LBAR, '--help'])[0]:.2f} s")


def _mlz_study_rate(folder):
    """Fits a second on one core, over a few replicates of every combination."""
    series = [
        design.simulate(name, sd, range(STUDY_SAMPLE), "annual")
        for name in STUDY_SCENARIOS
        for sd in STUDY_RECRUITMENT_SDS
    ]
    np.savetxt(folder / "sample.txt", np.vstack([np.hstack(pair)[:-1] for pair in series]))
    code = (
        f"x <- as.matrix(read.table({json.dumps(str(folder / 'sample.txt'))})); t <-"
        " system.time(for (i in 1:nrow(x)) {d <- new('MLZ_data', Year = 1:20, MeanLength ="
        f" unname(x[i, 1:20]), ss = rep(1, 20), CPUE = unname(x[i, 21:40]),vbLinf = {design.LINF},"
        f" vbK = {design.K}, Lc = {design.LC}, lwb = 3, length.units = 'cm');ML(d, 1, figure ="
        " FALSE); MLCR(d, 1, 'NPUE', 'normal', figure = FALSE)})[3]; cat(sprintf('\\n%f', 2 *"
        " nrow(x) / t))"
    )
    return _rscript(code)[1][0]


def study():
    """the 320,000 fits of `lbar simulate` on two cores, start-up and report included"""
    with files.scratch_folder() as folder:
        write_config(folder, {"seed": 2012})
        rate = 320_000 / whole_process([*LBAR, "simulate", "--cores", 2], cwd=folder)[0]
        line = f"lbar {320_000 / rate:.0f} s, {rate:.0f} fits a second"
        if has_mlz():
            theirs = 2 * _mlz_study_rate(folder)
            line += f"; MLZ {theirs:.1f} (twice its rate on one core), {rate / theirs:.0f} times"
        statements = pd.read_csv(folder / "results/simulation/against_the_paper.csv")
        say(f"{line}\n{statements.to_string(index=False)}")
