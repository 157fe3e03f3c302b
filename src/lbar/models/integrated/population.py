"""From parameters to the fish alive, and to what the fleets would catch of them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lbar.arrays import Floats, Ints
from lbar.dynamics.per_recruit import survivorship
from lbar.models.integrated import biology, kernel
from lbar.models.integrated.biology import (
    GEAR,
    LEAST_RISE,
    LIFE,
    ON_M,
    Cells,
    cells_of,
    gear_columns,
)
from lbar.models.integrated.data import Fishery
from lbar.models.integrated.layout import Layout, layout_of
from lbar.models.integrated.parameters import Parameters, parameters_of

# A stock that starts under the greatest F that it could bear for ever keeps this recruitment.
# The floor is soft, since the search cannot turn a sharp corner.
DEPLETED = 0.15
UNFISHED = (1 + math.hypot(1, 2 * DEPLETED)) / 2


@dataclass(frozen=True, eq=False)
class Model:
    """`jumps` are the years in which the lengths were found to need a step in selectivity."""

    fishery: Fishery
    jumps: tuple[int, ...]
    cells: Cells
    layout: Layout
    parameters: Parameters

    @classmethod
    def of(cls, fishery: Fishery, jumps: tuple[int, ...] = ()) -> Model:
        layout = layout_of(fishery, cells := cells_of(fishery))
        return cls(fishery, jumps, cells, layout, parameters_of(fishery, cells, layout, jumps))


class Population:
    """One set of parameters. A name that starts with `d_` has derivatives by a year's slots."""

    def __init__(self, model: Model, theta: Floats) -> None:
        self.model, self.theta, layout = model, theta, model.layout
        self.local = local = model.parameters.base + theta[model.parameters.slots]
        life, gear = local[0, : len(LIFE)], local[:, len(LIFE) :].reshape(len(local), -1, len(GEAR))
        self.key = key = biology.length_key(model.cells, layout.edges, life)
        self.f = np.exp(gear[..., 0])
        # (years, fleets, the curve and its three derivatives, fine classes)
        self.selected = biology.selectivity(layout.edges, gear[..., 1:])
        by_gear = self.selected * self.f[..., None, None] / model.cells.steps
        # Of all the fleets together, by year and fine class.
        self.f_at_length = (self.selected[:, :, 0] * self.f[..., None]).sum(axis=1)
        at_length = self.f_at_length / model.cells.steps
        # Mortality in a step, by cell. Fishing's is by year too.
        self.natural = model.cells.m.ravel() * math.exp(life[ON_M])
        self.fishing = at_length @ key[0].T
        self.d_fishing = np.zeros((*local.shape, len(self.natural)))
        self.d_fishing[:, :3] = (key[1:] @ at_length.T).transpose(2, 0, 1)
        by_cell = by_gear.reshape(-1, len(layout.lengths)) @ key[0].T
        self.d_fishing[:, len(LIFE) :] = by_cell.reshape(len(local), -1, len(self.natural))
        # Until they are divided by their unfished total, `spr` gives spawning per recruit.
        self.spawning, self.d_spawning = self._eggs(math.exp(life[-1]))
        unfished, d_log = self.spr(np.zeros(1, dtype=int), 0.0)
        self.spawning = self.spawning / unfished
        self.d_spawning = self.d_spawning / unfished - d_log[0, : len(LIFE), None] * self.spawning

    def _eggs(self, on_l_mat: float) -> tuple[Floats, Floats]:
        """The mature weight of a female in each cell."""
        fishery, cells, lengths = self.model.fishery, self.model.cells, self.model.layout.lengths
        rise = max(((fishery.l_mat95 or 0) - fishery.l_mat) / cells.scale, LEAST_RISE)
        mature = biology.maturity(lengths, on_l_mat * fishery.l_mat / cells.scale, on_l_mat * rise)
        eggs, d_eggs = mature * lengths**fishery.b
        by_cell = np.vstack([self.key @ eggs, 0 * self.natural, self.key[0] @ d_eggs])
        by_cell[:, cells.m.shape[1] :] = 0
        return by_cell[0], by_cell[1:]

    def spr(self, years: Ints, factor: float = 1.0) -> tuple[Floats, Floats]:
        """Equilibrium SPR at a multiple of some years' F, and the derivatives of its log."""
        cells = self.model.cells
        z = self.natural + factor * self.fishing[years]
        shares = cells.shares[:, None]
        total, by_z, average = biology.per_recruit(
            z.reshape(-1, *cells.m.shape), shares * self.spawning.reshape(cells.m.shape)
        )
        by_z = by_z.reshape(z.shape)
        d_total = factor * np.matvec(self.d_fishing[years], by_z)
        d_total[:, ON_M] += by_z @ self.natural
        d_total[:, : len(LIFE)] += (average * shares).reshape(z.shape) @ self.d_spawning.T
        return total, d_total / total[:, None]

    def intensity(self, years: Ints) -> tuple[Floats, Floats]:
        """The log of minus log SPR, which is nearly log F, with derivatives by all parameters."""
        spr, d_log = self.spr(years)
        loss = 1e-12 - np.log(spr)
        return np.log(loss), self.by_parameter(d_log / -loss[:, None], years)

    def by_parameter(self, local: Floats, years: Ints) -> Floats:
        """Derivatives by some years' slots, spread over all the parameters."""
        spread = np.zeros((len(years), len(self.theta)))
        spread[np.arange(len(years))[:, None], self.model.parameters.slots[years]] = local
        return spread

    def _rates(self) -> kernel.Rates:
        parameters, steepness = self.model.parameters, self.model.fishery.assumptions.steepness
        dz = self.d_fishing.copy()
        dz[:, ON_M] = self.natural
        return kernel.Rates(
            self.natural + self.fishing,
            dz,
            parameters.slots,
            self.spawning,
            self.d_spawning,
            self.model.cells.shares,
            self.theta[parameters.strengths],
            parameters.strengths,
            (5 * steepness - 1) / (1 - steepness) * math.exp(self.theta[parameters.compensation]),
            parameters.compensation,
            self.model.cells.steps,
        )

    def _start(self, rates: kernel.Rates, most_rows: int) -> kernel.Alive:
        """The equilibrium under the first year's F."""
        cells, first = self.model.cells, np.zeros(1, dtype=int)
        (spr,), d_log_spr = self.spr(first)
        ratio = rates.compensation
        level = 1 + (1 - 1 / spr) / ratio
        reach = math.hypot(level, 2 * DEPLETED)
        recruits = (level + reach) / 2 if level > 0 else 2 * DEPLETED**2 / (reach - level)
        z, dz = rates.z[0].reshape(cells.m.shape), rates.dz[0].reshape(-1, *cells.m.shape)
        local = dz - np.cumsum(dz, axis=-1)
        local[..., -1] -= dz[..., -1] * np.exp(-z[:, -1]) / -np.expm1(-z[:, -1])
        local = local.reshape(len(dz), -1).T + d_log_spr / (spr * ratio * reach)
        d_log = self.by_parameter(local, np.zeros(z.size, dtype=int))
        d_log[:, rates.compensation_slot] += (1 - level) / reach
        numbers = recruits / UNFISHED * cells.shares[:, None] * survivorship(z)[0]
        scratch = np.empty((most_rows + 1, z.size)), np.empty((most_rows + 1, len(self.theta)))
        return kernel.Alive(numbers.ravel(), d_log, np.empty(z.size), *scratch)

    @cached_property
    def course(self) -> kernel.Course:
        layout, rates = self.model.layout, self._rates()
        (years, cells), count = rates.z.shape, len(self.theta)
        first_rows = np.searchsorted(layout.row_year, np.arange(years + 1))
        shapes = (years, cells), years, years, (years, count), (len(layout.row_year), count)
        course = kernel.Course(*map(np.zeros, shapes))
        weights = (
            layout.kinds[layout.row_kind] * self.selected[layout.row_year, layout.row_fleet, 0]
        ) @ self.key[0].T
        alive = self._start(rates, int(np.diff(first_rows).max()))
        kernel.project(rates, alive, weights, first_rows, course)
        return course

    def log_totals(self) -> tuple[Floats, Floats]:
        """The log of each row of the layout, and its derivatives by all the parameters."""
        layout, slots, course = self.model.layout, self.model.parameters.slots, self.course
        # By year and fleet: the selected fish at length, then their derivatives by six slots.
        alive = (course.average @ self.key).transpose(1, 0, 2)[:, None]
        curve, by_gear = self.selected[:, :, :1], self.selected[:, :, 1:]
        caught = np.concatenate([curve * alive, by_gear * alive[:, :, :1]], axis=2)
        sums = (caught @ layout.kinds.T)[layout.row_year, layout.row_fleet, :, layout.row_kind]
        gear = gear_columns(layout.row_fleet)[:, 1:]
        own = np.hstack([slots[layout.row_year, :3], slots[layout.row_year[:, None], gear]])
        totals, jacobian = sums[:, 0] + 1e-200, course.d_totals
        jacobian[np.arange(len(own))[:, None], own] += sums[:, 1:]
        jacobian /= totals[:, None]
        # It is by far the largest array, and several populations are alive in a search.
        self.course = course._replace(d_totals=jacobian[:0].copy())
        return np.log(totals), jacobian
