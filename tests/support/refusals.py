"""Why a file is refused."""

import pytest

from lbar.errors import InputError
from support.means import means_of


def problem_in(path, *arguments, **choices):
    """The first problem of a file that must be refused."""
    with pytest.raises(InputError) as refusal:
        means_of(path, *arguments, **choices)
    return refusal.value.problems[0]
