"""One catch history and its indices in many shapes: the right numbers, or a refusal with a fix."""

import os
import re

import numpy as np
import pytest
from support import series
from support.tables import flags_in

SEEDS = range(3 * int(os.environ.get("LBAR_FUZZ", "1")))


def written_and_read(makers, seed, here, lbar):
    """The truth, and what `lbar series` printed once each refusal's first fix was applied."""
    rng = np.random.default_rng([seed, *map(ord, makers[0].__name__)])
    truth, files, answers, flags = series.history(rng), {}, {}, []
    shapes = [make(truth, rng) for make in makers]
    for shape in shapes:
        files, answers = files | shape.files, answers | shape.answers
    for name, table in files.items():
        (here / name).write_text(series.as_typed(table, rng))
    for _ in range(3):
        status, out, said = lbar("series", *files, *flags)
        if not status:
            return truth, shapes, series.printed_series(out), said, [*files, *flags]
        assert (status, out, bool(flags_in(said))) == (2, "", True), (seed, said)
        fix = [answers.get(word, word) for word in flags_in(said)[0]]
        assert not re.search("NAME|VALUE", " ".join(fix)), said
        assert not {*fix[1::2]} & {*flags}, said
        flags += fix
    raise AssertionError(said)


@pytest.mark.parametrize("make", series.CATCH_SHAPES)
def test_the_catch_is_right_in_any_shape(make, here, lbar):
    for seed in SEEDS:
        beside = series.INDEX_SHAPES[seed % len(series.INDEX_SHAPES)]
        truth, _, (catch, _), said, arguments = written_and_read([make, beside], seed, here, lbar)
        right = truth.catch.sum(axis=1).to_dict()
        assert catch.to_dict() == pytest.approx(right, rel=1e-6), (seed, arguments, said)


@pytest.mark.parametrize("make", series.INDEX_SHAPES)
def test_each_index_is_right_in_any_shape_and_never_joined(make, here, lbar):
    for seed in SEEDS:
        truth, (shape,), (_, first), said, arguments = written_and_read([make], seed, here, lbar)
        (switch,) = (fix for fix in flags_in(said) if fix[0] == "--use-index")
        second = series.printed_series(lbar("series", *arguments, *switch)[1])[1]
        for rows, name in zip((first, second), truth.index, strict=True):
            assert rows["index"].to_dict() == pytest.approx(truth.index[name].to_dict()), seed
            if shape.has_cv:
                assert rows["index_cv"].to_dict() == pytest.approx(truth.cv[name].to_dict()), seed
