"""The same simulated fish, saved as labs save them, are read alike or raise one question."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.scorecard.aged import sampled
from lbar.biology.ages import _piled_age
from lbar.biology.sample_fits import fit_samples
from lbar.biology.sampled_fish import chosen_fish
from lbar.config.source import Filters, Reading
from lbar.core.messages import Notes
from lbar.errors import InputError
from lbar.ingest.reading import read_source

SIMULATED = sampled(2)[0][:300]
AGE, MATURE = SIMULATED["age"].astype(int), SIMULATED["mature"].astype(int)
LENGTH = SIMULATED["length"].round().astype(int)
FISH = pd.DataFrame({"length_cm": LENGTH, "age": AGE})
ROW = np.arange(len(FISH))
IS_FEMALE = ROW % 2 == 0
KEY = pd.crosstab(LENGTH.rename("length_cm"), AGE.rename(None))
TALLY = FISH.value_counts().sort_index().rename("n").reset_index()
# A row for each annulus. Lengths at earlier ages are in proportion to age.
ANNULI = FISH.assign(fish_id=ROW).loc[FISH.index.repeat(AGE)]
ANNULI["annulus"] = ANNULI.groupby("fish_id").cumcount() + 1
EARLIER = ANNULI.assign(length_cm=ANNULI["length_cm"] * ANNULI["annulus"] / ANNULI["age"]).round(2)


@pytest.fixture
def read(tmp_path):
    """Save a table and read it. Gives its fish and the codes of what was said."""

    def saved_and_read(table, where=None, **settings):
        path, notes = tmp_path / "fish.csv", Notes()
        table.to_csv(path, index=False)
        reading = Reading(layout="ages", **settings)
        source = read_source({"fish.csv": path}, reading, list(where or {}))
        fish = chosen_fish(source, Filters(where=where or {}), reading, notes)
        return fish, {note.code for note in notes}

    return saved_and_read


def pairs(fish):
    """List each aged fish's age and length."""
    aged = fish.dropna(subset="age")
    aged = aged.loc[aged.index.repeat(aged["count"])]
    return sorted(zip(aged["age"].round(6), aged["length"].round(6), strict=True))


RIGHT = sorted(zip(AGE, LENGTH, strict=True))


def with_unread(code):
    return pd.concat([FISH, FISH[:6].assign(age=code)])


def staged(immature, mature):
    """Give each fish one of the codes of its kind, in turn."""
    codes = [(mature if is_mature else immature) for is_mature in MATURE]
    return FISH.assign(maturity=[kind[at % len(kind)] for at, kind in enumerate(codes)])


def sexed(female, male):
    return FISH.assign(mature=MATURE, sex=np.where(IS_FEMALE, female, male))


SHAPES = {
    "months": FISH.assign(age=12 * AGE).rename(columns={"age": "Edad (meses)"}),
    "days": FISH.assign(age=365.25 * AGE).rename(columns={"age": "AgeDays"}),
    "a unit on each row": FISH.assign(
        age=np.where(IS_FEMALE, 12 * AGE, AGE), unit=np.where(IS_FEMALE, "months", "yr")
    ),
    "a row of units": pd.concat(
        [pd.DataFrame({"length_cm": ["cm"], "age": "months"}), FISH.assign(age=12 * AGE)]
    ),
    "every age with a plus": FISH.assign(age=AGE.astype(str) + "+"),
    "two types of length": FISH.assign(SL=0.8 * LENGTH).rename(columns={"length_cm": "FL"}),
    "a code for no type of length": FISH.assign(length_type=np.where(ROW < 5, "-99", "FL")),
    "two structures": FISH.rename(columns={"age": "oto_age"}).assign(scale_age=AGE.clip(upper=5)),
    "rings": FISH.rename(columns={"age": "annuli"}),
    **{f"unread {code}": with_unread(code) for code in (99, 999, -1, -9, 0, "unreadable", "?")},
    "counts": TALLY,
    "counts in Spanish": TALLY.set_axis(["talla_cm", "edad", "frecuencia"], axis=1),
    "a fish's number": FISH.assign(num=7 * ROW[::-1]),
    "a key": KEY.add_prefix("age_").reset_index(),
    "a key of bare ages with blanks": KEY.mask(KEY == 0).reset_index(),
    "a key with totals": pd.crosstab(LENGTH, AGE, margins=True, margins_name="Total")
    .rename_axis("Length (cm) / Age")
    .reset_index(),
    "a key with its columns in another order": KEY.add_prefix("age")
    .sort_index(axis=1)
    .reset_index(),
    "a key under a heading": pd.DataFrame(
        [["", *KEY.columns], *KEY.reset_index().to_numpy()],
        columns=["Length", "Age", *[""] * (KEY.shape[1] - 1)],
    ),
    "a key the other way": KEY.T.add_prefix("L").rename_axis("age").reset_index(),
    "a row for each annulus": ANNULI,
    "annuli with no label": ANNULI.drop(columns="fish_id"),
    "back-calculated": EARLIER,
    "back-calculated, by annulus": EARLIER.sort_values("annulus"),
    "back-calculated, at each age": EARLIER.assign(age=EARLIER["annulus"]).drop(columns="annulus"),
    "back-calculated, wide": EARLIER.pivot(index="fish_id", columns="annulus", values="length_cm")
    .add_prefix("age")
    .reset_index(),
    "annuli under any names": ANNULI.rename(columns={"fish_id": "key", "annulus": "k"}),
    "two readers": pd.concat([FISH.assign(id=ROW), FISH.assign(id=ROW, age=AGE + ROW % 2)]),
    "hauls that share a label": FISH.assign(sample=ROW // 3),
    "lengths in two units": FISH.assign(
        length_cm=np.where(IS_FEMALE, 10 * LENGTH, LENGTH), unit=np.where(IS_FEMALE, "mm", "cm")
    ).rename(columns={"length_cm": "length"}),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_ages_and_lengths_are_the_same_however_they_are_saved(read, shape):
    assert pairs(read(SHAPES[shape], unit="cm")[0]) == RIGHT


def test_datras_states_its_classes_counts_and_plus_group(read):
    table = pd.DataFrame(
        {
            "Year": 2020,
            "LngtCode": "0",
            "LngtClass": 10 * TALLY["length_cm"],
            "PlusGr": np.where(TALLY["age"] == AGE.max(), "+", "-9"),
            "AgeRings": TALLY["age"],
            "CANoAtLngt": TALLY["n"],
        }
    )
    fish, codes = read(table)
    assert pairs(fish) == [(age, length + 0.25) for age, length in RIGHT]
    assert "ages_plus_group" in codes


def test_a_key_with_the_numbers_measured_keeps_the_unaged_fish(read):
    fish = read(KEY.add_prefix("A").assign(nl=3 * KEY.sum(axis=1)).reset_index())[0]
    assert (pairs(fish), fish["count"].sum()) == (RIGHT, 3 * len(FISH))


def test_a_key_of_shares_is_refused(read):
    shares = KEY.div(KEY.sum(axis=1), axis=0).round(3).add_prefix("A")
    for scale in (1, 100):
        with pytest.raises(InputError) as refusal:
            read((scale * shares).assign(n=KEY.sum(axis=1)).reset_index())
        assert refusal.value.problems[0].code == "aged_not_counts"


@pytest.mark.parametrize("label", ["7+", ">=7", "7 and older", 7])
def test_a_plus_group_gives_growth_but_no_oldest_age(read, label):
    fits = fit_samples(read(FISH.assign(age=AGE.where(AGE < 7, label)))[0], "random", 0)
    younger = fit_samples(read(FISH[AGE < 7], oldest_age=6)[0], "random", 0)
    assert (np.isnan(fits.max_age), younger.max_age) == (True, 6)
    assert fits.growth.linf == pytest.approx(younger.growth.linf)
    assert fits.left_out["growth"] == {"plus group": (AGE >= 7).sum()}


def test_most_unmarked_plus_groups_are_seen_and_few_true_last_ages_are_taken_for_one():
    rng, is_piled = np.random.default_rng(0), []
    for _ in range(200):
        z, fish = rng.uniform(0.2, 0.6), rng.choice([150, 300, 600, 1500])
        ages, last = rng.geometric(1 - np.exp(-z), fish), int(rng.uniform(2, 4.5) / z) + 1
        files = (pd.DataFrame({"age": kept}) for kept in (ages.clip(max=last), ages[ages <= last]))
        is_piled.append([bool(_piled_age(file.assign(count=1))) for file in files])
    seen, mistaken = np.mean(is_piled, axis=0)
    assert (seen > 0.65, mistaken < 0.05) == (True, True)


@pytest.mark.parametrize(
    ("immature", "mature", "settings"),
    [
        ([61], [62, 63, 64, 65], {}),
        ([61, 62], [63, 64], {"mature_from": "3"}),
        ([1, 61], [2, 3, 62, 65], {"mature_from": "2"}),
        (["A", "Ba"], ["Bb", "Ca", "Db", "E"], {}),
        (["A"], ["B", "C", "D"], {"mature_from": "B"}),
        (["1", "2A"], ["2B", "2C", "3", "4A"], {"mature_from": "2b"}),
        (["I", "II"], ["III", "IV", "VII"], {"mature_from": "3"}),
        (["1 - Immature"], ["2 - Maturing", "3 - Ripe"], {"mature_from": "II"}),
        (["Inmaduro", "imatura"], ["madura", "Maduro"], {}),
    ],
)
def test_a_scale_of_maturity_is_read_and_its_unknowns_are_left_out(
    read, immature, mature, settings
):
    unstaged = FISH[:5].assign(maturity=["9", "99", "-9", "66", "Unknown"])
    fish = read(pd.concat([staged(immature, mature), unstaged]), **settings)[0]
    assert fish["mature"].fillna(-1).tolist() == [*MATURE, *[-1] * 5]


@pytest.mark.parametrize(
    ("female", "male", "settings"),
    [
        ("H", "M", {}),
        ("Fêmea", "Macho", {}),
        ("femelle", "mâle", {}),
        ("B", "J", {}),
        (2, 1, {"female": ["2"]}),
        (0, 1, {"female": ["0"]}),
    ],
)
def test_the_sexes_are_read_in_other_languages(read, female, male, settings):
    fish = read(sexed(female, male), **settings)[0]
    assert fish["sex"].tolist() == np.where(IS_FEMALE, "female", "male").tolist()


@pytest.mark.parametrize("column", ["n", "immature"])
def test_counts_of_mature_fish_are_no_stages(read, column):
    table = pd.DataFrame({"mature": MATURE, column: 1 if column == "n" else 1 - MATURE})
    fish = read(table.groupby(LENGTH.rename("length_cm")).sum().reset_index())[0]
    fish = fish.loc[fish.index.repeat(fish["count"])]
    assert sorted(zip(fish["length"], fish["mature"], strict=True)) == sorted(
        zip(LENGTH, MATURE, strict=True)
    )


def test_text_among_counts_of_immature_fish_is_refused_and_never_taken_as_none(read):
    table = pd.DataFrame({"length_cm": [10, 12, 14], "mature": [0, 3, 9], "immature": [8, "5?", 1]})
    with pytest.raises(InputError) as refusal:
        read(table)
    assert refusal.value.problems[0].code == "not_numbers"


def test_columns_like_age_or_maturity_are_used_by_their_words_or_named(read):
    words = np.where(MATURE, "mature", "immature")
    assert read(FISH.assign(repro=words))[0]["mature"].tolist() == MATURE.tolist()
    assert read(FISH.assign(gonad_class=1 + MATURE))[1] == {"aged_column_unused"}
    assert read(FISH.assign(age_reader2=AGE))[1] == {"aged_column_unused"}
    assert read(FISH.assign(percentage=ROW, agency="A"))[1] == set()


TWO_KINDS = FISH.assign(length_cm=np.where(IS_FEMALE, LENGTH, 0.75 * LENGTH))
SIXTH_STAGE = staged([1], [2, 3, 4]).assign(
    maturity=lambda fish: fish["maturity"].mask(ROW % 7 == 0, 6)
)
QUESTIONS = [
    (FISH.assign(age=12 * AGE + ROW % 12), {}, "age_unit_unclear", {"age_unit": "months"}),
    (FISH.assign(age_years=AGE + (ROW == 299)), {}, "which_column", {"columns": {"age": "age"}}),
    (
        FISH.assign(maturity=np.where(ROW % 3, np.where(MATURE, "ripe", "V"), "X")),
        {"immature": ["V"]},
        "code_like_unknown",
        {"missing": ["maturity=X"]},
    ),
    (FISH.assign(length=LENGTH), {}, "which_column", {"columns": {"length": "length_cm"}}),
    (with_unread(50), {}, "oldest_alone", {"oldest_age": AGE.max()}),
    (sexed(1, 2), {}, "sex_codes_unknown", {"female": ["1"]}),
    (sexed(np.where(ROW < 150, "F", "H"), "M"), {}, "sex_codes_unknown", {"female": ["F", "H"]}),
    (staged([1], [2, 62]), {}, "stages_need_a_cut", {"mature_from": "2"}),
    (staged(["A", "B"], ["Bb", "C"]), {}, "stages_need_a_cut", {"immature": ["A", "B"]}),
    (
        staged(["\u043d\u0435\u0442"], ["1"]),
        {},
        "maturity_words",
        {"immature": ["\u043d\u0435\u0442"]},
    ),
    (SIXTH_STAGE, {"mature_from": "2"}, "stage_like_unknown", {"missing": ["maturity=6"]}),
    (TALLY.rename(columns={"n": "aantal"}), {}, "counts_hidden", {"columns": {"count": "aantal"}}),
    (TALLY.assign(n=TALLY["n"] / 7), {}, "aged_not_counts", {"values": "counts"}),
    (
        FISH.assign(kind=np.where(IS_FEMALE, "Lutjanus analis", "Lutjanus synagris")),
        {},
        "unused_category",
        {"columns": {"species": "kind"}, "where": {"species": "Lutjanus analis"}},
    ),
    (
        TWO_KINDS.assign(kode=np.where(IS_FEMALE, "TOR", "SEI")),
        {},
        "split_like_species",
        {"where": {"kode": "TOR"}},
    ),
]


@pytest.mark.parametrize(("table", "settings", "code", "answer"), QUESTIONS)
def test_a_doubt_is_one_question_that_one_setting_settles(read, table, settings, code, answer):
    with pytest.raises(InputError) as asked:
        read(table, **settings)
    assert [problem.code for problem in asked.value.problems] == [code]
    fish = read(table, **settings | answer)[0]
    # A code that is missing in one column stays an age and a length in the others.
    assert {*(fish["age"].dropna() // 1)} <= {*AGE}
    assert 6 in {*(fish["age"] // 1)}


@pytest.mark.parametrize(("t0", "is_asked"), [(-3, False), (-0.5, True)])
def test_fish_too_long_to_be_three_months_old_show_that_ages_are_in_years(read, t0, is_asked):
    """A small, slow fish of up to 40 could be a fast one in months, unless its young are long."""
    rng = np.random.default_rng(0)
    age = 1 + rng.exponential(9, 500).astype(int) % 40
    length = 28 * -np.expm1(-0.13 * (age - t0)) * rng.normal(1, 0.07, len(age))
    table = pd.DataFrame({"length_cm": length.round(1), "age": age})
    if is_asked:
        with pytest.raises(InputError) as asked:
            read(table)
        assert asked.value.problems[0].code == "age_unit_unclear"
    else:
        assert read(table)[0]["age"].tolist() == age.tolist()


def long_lived(size=900):
    rng = np.random.default_rng(1)
    age = 1 + rng.exponential(4, size).astype(int)
    length = 80 * -np.expm1(-0.16 * age) * rng.normal(1, 0.08, size)
    return pd.DataFrame({"length_cm": length.round(1), "age": age})


@pytest.mark.parametrize("label", ["8 y más", "8 et plus", "8 ke atas"])
def test_a_plus_group_in_another_language_is_one(read, label):
    table = long_lived()
    is_old = table["age"] >= 8
    fish = read(table.assign(age=table["age"].astype(str).mask(is_old, label)))[0]
    assert fish["is_plus"].tolist() == is_old.tolist()


def test_a_plus_group_in_part_of_the_file_is_a_question_but_a_strong_year_class_is_not(read):
    table = long_lived()
    with pytest.raises(InputError) as asked:
        read(table.assign(age=table["age"].mask((table["age"] > 8) & (table.index < 630), 8)))
    assert asked.value.problems[0].code == "inner_pile"
    strong = pd.concat([table, long_lived(4000).query("age == 8")])
    assert read(strong)[0]["age"].tolist() == strong["age"].tolist()


def test_a_short_life_is_asked_about_its_fractional_ages(read):
    age = np.random.default_rng(0).uniform(0.2, 2.9, 200).round(2)
    table = pd.DataFrame({"length_cm": (9 * -np.expm1(-1.2 * age)).round(1), "age": age // 1})
    with pytest.raises(InputError) as asked:
        read(table.assign(age2=age))
    assert asked.value.problems[0].code == "which_column"
    assert read(table.assign(age2=age), columns={"age": "age2"})[0]["age"].tolist() == age.tolist()
