import json
import sys

import pytest
import yaml
from support import ROOT
from support.projects import fish, problems_in, run, write_config, write_series

approx = pytest.approx
SHARK = ROOT / "data/blue_shark.csv", "--linf", 266, "--k", 0.14, "--lc", 190
AMBERJACK = "--linf", 143.6, "--k", 0.18, "--l-mat", 90, "--b", 2.63, "--m", 0.28


def test_help_loads_no_scientific_library(tmp_path):
    script = (
        "import sys\nfrom lbar.cli.app import main\ntry: main()\nfinally: print(*sys.modules,"
        " file=sys.stderr)"
    )
    (tmp_path / "probe.py").write_text(script)
    done = run(tmp_path, "--help", module="probe", python=sys.executable)
    assert "verify" in done.stdout
    assert not {"numpy", "pandas", "scipy", "numba", "matplotlib", "snakemake", "pydantic"} & {
        *done.stderr.split()
    }


def test_means_prints_only_csv_on_stdout(here, lbar):
    (here / "a.csv").write_text(
        "year,length,Port\n2001,31,A\n2001,35,b\n2001,50,C\n2001,20,A\n2000,40,A\n"
    )
    status, out, notes = lbar(
        "means", "a.csv", "--lc", 30, "--where", "port=a", "--where", "port=B"
    )
    assert (status, out) == (0, "year,mean_length,n\n2000,40,1\n2001,33,2\n")
    assert "outside the filters: 1" in notes


def test_the_labels_apply_to_every_file_of_lengths(here, lbar):
    (here / "a.csv").write_text("year,30,40,50\n2000,1,2,1\n")
    (here / "b.csv").write_text("year,30,40,50\n2001,1,2,1\n")
    out = lbar("means", "a.csv", "b.csv", "--labels", "midpoint", "--lc", 25)[1]
    assert out == "year,mean_length,n\n2000,40,4\n2001,40,4\n"


@pytest.mark.parametrize(
    "flags", [["--l-mat", 150], ["--selectivity", "dome"], ["--model", "effort", "--min-gap", 2]]
)
def test_fit_refuses_a_flag_of_another_model(lbar, flags):
    life = "--linf", 266, "--k", 0.14, "--lc", 190
    status, _, said = lbar("fit", ROOT / "data/blue_shark.csv", *life, *flags)
    flag = next(word for word in reversed(flags) if str(word).startswith("--"))
    assert (status, flag in said) == (2, True)


def test_fit_as_json_and_as_text(lbar):
    fit = json.loads(lbar("fit", *SHARK, "--json")[1])
    assert (*fit["z"], *fit["z_se"], fit["nll"]) == approx(
        (0.55367, 0.26429, 0.01929, 0.04547, 32.78563), abs=1e-4
    )
    assert fit["aicc"] == approx(2 * 32.78563 + 8 + 40 / 11, abs=1e-3)
    assert "1999.26" in lbar("fit", *SHARK, "--change-points", 1)[1]


def test_on_a_bound_there_is_a_profile_interval_and_no_standard_error(lbar):
    _, out, notes = lbar("fit", *SHARK, "--change-points", 1, "--z-min", 0.3, "--json")
    fit = json.loads(out)
    assert (fit["z"][1], fit["z_se"][1]) == (approx(0.3), None)
    assert fit["estimates"][1]["interval"] == "profile"
    assert "z_inside_bounds" in notes


def test_a_fixed_change(lbar):
    assert json.loads(lbar("fit", *SHARK, "--change-at", 2000, "--json")[1])["change_points"] == [
        2000
    ]


def test_a_complex_from_files(here, lbar):
    write_series("a.csv", sigma=0.1)
    write_series("b.csv", (0.9, 0.4, 0.8), (1996, 2003), sigma=0.1)
    life = ("--linf", 100, "--k", 0.2, "--lc", 40) * 2
    fit = json.loads(
        lbar("fit-complex", "a.csv", "b.csv", *life, "--model", "mixed", "--own", "b=1", "--json")[
            1
        ]
    )
    assert fit["stocks"]["b"]["change_points"] == approx([1996, 2003], abs=0.05)


def test_spr(lbar):
    assert json.loads(lbar("spr", *AMBERJACK, "--lc", 77.5, "--json")[1])["f_target"] == approx(
        0.2734, abs=1e-4
    )
    assert json.loads(lbar("spr", *AMBERJACK, "--lc", 135, "--json")[1])["f_target"] is None
    assert "0.2497" in lbar("spr", *AMBERJACK, "--lc", 77.5, "--t0", -0.95, "--max-age", 15)[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("fit", *SHARK, "--change-points", 7), "Too few years for 7 changes"),
        (("fit", *SHARK, "--model", "mlcr"), "needs an index"),
        (("fit", *SHARK, "--z-min", -1), "--z-min: found -1.0"),
        (("fit", *SHARK, "--k", "nan"), "--k: found nan"),
        (("fit", SHARK[0], "--lc", 190), "--linf"),
        (("means", "absent.csv", "--lc", 30), "absent.csv: There is no such file"),
        (("means", SHARK[0], "--where", "gear"), "NAME=VALUE"),
        (("means", SHARK[0], "--column", "lenght=x"), "--column"),
        (("spr", *AMBERJACK, "--lc", 150), "below Linf"),
        (("run",), "lbar init"),
        (("verify",), "manifest.json is missing"),
    ],
)
def test_bad_input_exits_with_2(here, lbar, arguments, message):
    status, out, error = lbar(*arguments)
    assert (status, out) == (2, "")
    assert message in error


def test_init_overwrites_nothing(here, lbar):
    assert lbar("init", "demo")[0] == 0
    (here / "demo/config/config.yaml").write_text("mine")
    assert lbar("init", "demo")[0] == 2
    assert (here / "demo/config/config.yaml").read_text() == "mine"


def test_inspect_drafts_a_config_that_works_and_names_no_vessel(here, lbar):
    table = fish()
    table.loc[:20, "species"] = "hake"
    table.to_csv("extract.csv", index=False)
    out = lbar("inspect", "extract.csv")[1]
    assert "hake" in out
    assert "SECRET" not in out
    block = yaml.safe_load(out[out.index("# For config") :])
    assert list(block["stocks"]) == ["cod_line"]
    block["stocks"]["cod_line"]["life_history"] = {"linf": 100, "k": 0.2}
    write_config(here, block)
    assert problems_in()[0] == []


def test_means_too_smooth_to_be_samples_fail_a_check(here, lbar):
    life = "--linf", 100, "--k", 0.2, "--lc", 40, "--json"
    write_series("smooth.csv", (0.6,), (), sigma=0.001)
    status, out, notes = lbar("fit", "smooth.csv", *life)
    assert (status, json.loads(out)["usable"]) == (3, False)
    assert "Failed check (sigma_plausible)" in notes
    write_series("precise.csv", (0.6,), (), sigma=0.1, n=1)
    assert lbar("fit", "precise.csv", *life)[0] == 0
