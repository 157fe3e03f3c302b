import numpy as np
import pandas as pd
import pytest

from lbar.lengths.samples import classes_from


def test_a_wider_class_is_shared_among_the_catch_curves_classes():
    fish = pd.DataFrame({"length": [41, 43, 46], "width": [2, 2, 4], "abundance": [30, 20, 16]})
    classes = classes_from(fish.assign(year=2000), 40, 2)
    assert np.array(classes) == pytest.approx(np.array([[41, 43, 45, 47], [30, 20, 8, 8]]))
