"""One population in many shapes gives its means or a question, and never a wrong number."""

import numpy as np
import pytest
from support import shapes
from support.means import means_of

from lbar.errors import InputError


def outcome(make, seed, path):
    """The means by year, the true ones, and how many questions were answered on the way."""
    rng = np.random.default_rng(seed)
    fish = shapes.population(rng)
    shape = make(fish, rng)
    shape.table.to_csv(path, index=False)
    columns, where = {}, ["stock=own"] if "stock" in shape.table else []
    for n_questions in range(len(shape.answers) + 1):
        reading = {"column": [f"{role}={name}" for role, name in columns.items()], "unit": "cm"}
        try:
            means = means_of(path, shapes.LC, reading, where=where)[0]
        except InputError as error:
            # The analyst knows what a column is, once a question names it.
            named = {
                value.partition("=")[2] for problem in error.problems for _, value in problem.flags
            }
            role = next(
                r for r, name in shape.answers.items() if name in named and r not in columns
            )
            columns[role] = shape.answers[role]
            where += ["species=own"] if role == "species" else []
        else:
            return dict(means[:, :2]), shapes.true_means(fish).to_dict(), n_questions
    raise AssertionError("The answers did not settle it")


@pytest.mark.parametrize("make", shapes.SHAPES)
def test_the_right_means_or_a_question_that_leads_to_them(make, tmp_path):
    for seed in range(6):
        means, truth, n_questions = outcome(make, seed, tmp_path / "fish.csv")
        assert means == pytest.approx(truth, rel=1e-9), seed
        assert make is not shapes.single_fish or not n_questions
