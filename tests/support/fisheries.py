"""Error-free compositions, catch and index from a plain age-structured stock, without lbar."""

from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

from lbar.models import Fishery, Fleet, Growth, Index

STEPS = 8
EXACT = {"linf": 0, "k": 0, "m": 0, "l_mat": 0}
FINE = np.arange(0, 171.0)
LENGTHS = FINE[:-1] + 0.5
EDGES = np.arange(0, 132.0, 4)


@contextmanager
def refused(kind, code):
    """Expect a refusal whose first problem has this code."""
    with pytest.raises(kind) as refusal:
        yield refusal
    assert refusal.value.problems[0].code == code


def ogive(l50, l95, dome=0.0):
    curve = 1 / (1 + 19 ** (-(LENGTHS - l50) / (l95 - l50)))
    return curve * np.exp(-dome * (np.maximum(LENGTHS - l95, 0) / 40) ** 2)


def rise_and_fall(peak, last, years=30):
    return np.interp(np.arange(years), [0, 0.5 * years, years - 1], [0.1 * peak, peak, last])


@dataclass
class Truth:
    """`f` has each fleet's F by year, and `curves` its selectivity, by year or for all."""

    f: list
    curves: list = field(default_factory=lambda: [ogive(40, 50)])
    sexes: tuple = ({"linf": 100, "k": 0.2, "m": 0.25},)
    f_before: float = 0.0
    l_mat: float = 55.0
    first_year: int = 1991

    def __post_init__(self):
        self.years = self.first_year + np.arange(len(self.f[0]))
        ages = (np.arange(STEPS * int(12 / min(sex["m"] for sex in self.sexes))) + 0.5) / STEPS
        means = np.array([sex["linf"] * -np.expm1(-sex["k"] * ages) for sex in self.sexes])
        self.key = np.diff(norm.cdf(FINE, means[..., None], 0.1 * means[..., None]))
        self.m = np.array([[sex["m"]] for sex in self.sexes])
        self.eggs = self.key[0] @ (LENGTHS**3 * ogive(self.l_mat, 1.1 * self.l_mat))
        curves = [np.broadcast_to(one, (len(self.years), len(LENGTHS))) for one in self.curves]
        self.f_at_length = np.array([f[:, None] * c for f, c in zip(self.f, curves, strict=True)])
        self._project(self.f_before * curves[0][0])

    def _per_recruit(self, f_at_length):
        z = (self.m + self.key @ f_at_length) / STEPS
        return np.exp(z - z.cumsum(axis=1)), z

    def spr(self, factor=1.0, f_at_length=None):
        fishing = self.f_at_length[:, -1].sum(axis=0) if f_at_length is None else f_at_length
        eggs = [
            (n * np.exp(-z / 2))[0] @ self.eggs
            for n, z in map(self._per_recruit, (factor * fishing, 0 * fishing))
        ]
        return eggs[0] / eggs[1]

    @property
    def relative_f(self):
        return 1 / brentq(lambda factor: self.spr(factor) - 0.3, 0.01, 100)

    def _project(self, before):
        """Beverton-Holt recruits, with a steepness of 0.75."""
        numbers, z = self._per_recruit(0 * before)
        unfished = (numbers * np.exp(-z / 2))[0] @ self.eggs
        numbers = self._per_recruit(before)[0] * (12 - 1 / self.spr(f_at_length=before)) / 11
        self.at_length = np.zeros((len(self.years), len(LENGTHS)))
        for year, fishing in enumerate(self.f_at_length.sum(axis=0)):
            z, self.depletion = self._per_recruit(fishing)[1], 0
            for _ in range(STEPS):
                middle = numbers * np.exp(-z / 2)
                self.at_length[year] += np.einsum("sa,sal->l", middle, self.key) / STEPS
                self.depletion += (level := middle[0] @ self.eggs / unfished) / STEPS
                numbers[:, 1:] = (numbers * np.exp(-z))[:, :-1]
                numbers[:, 0] = 12 * level / (1 + 11 * level)

    def compositions(self, fleet=0):
        caught = np.add.reduceat(
            self.f_at_length[fleet] * self.at_length, EDGES.astype(int), axis=1
        )
        return caught / caught.sum(axis=1, keepdims=True)

    def catch(self, fleet=0, power=3):
        return (self.f_at_length[fleet] * self.at_length) @ (LENGTHS / 100) ** power

    def index(self, power=3):
        return self.catch(0, power) / self.f[0]

    def fishery(self, catch=None, kind="weight", **options):
        """`catch` turns each fleet's series of catches into another."""
        power, fleets = 3 * (kind == "weight"), []
        for n in range(len(self.f)):
            caught = pd.Series(self.catch(n, power), self.years)
            caught = (catch(caught) if catch else caught).to_dict()
            fleets.append(
                Fleet(
                    years=self.years,
                    compositions=self.compositions(n),
                    catch=caught,
                    name=f"gear {n}",
                )
            )
        return Fishery(
            **{
                "edges": EDGES,
                "fleets": fleets,
                "growth": Growth(**self.sexes[0]),
                "males": Growth(**self.sexes[1]) if len(self.sexes) > 1 else None,
                "l_mat": self.l_mat,
                "l_mat95": 1.1 * self.l_mat,
                "catch_kind": kind,
                "index": Index(self.years, self.index(power), kind=kind),
                "cvs": EXACT,
            }
            | options
        )

    def write(self, folder, gears=("line",)):
        """a.csv and series.csv, with 5,000 fish a year from each gear."""
        lengths, series = [], []
        for n, gear in enumerate(gears):
            counts = pd.DataFrame((5000 * self.compositions(n)).round(), self.years, EDGES + 2)
            rows = counts.rename_axis(index="year", columns="length_cm").stack().rename("count")
            lengths.append(rows[rows > 0].reset_index().assign(gear=gear))
            own = {
                "year": self.years,
                "gear": gear,
                "catch": self.catch(n),
                "index": np.nan if n else self.index(),
            }
            series.append(pd.DataFrame(own))
        pd.concat(lengths).to_csv(folder / "a.csv", index=False)
        pd.concat(series).to_csv(folder / "series.csv", index=False)
