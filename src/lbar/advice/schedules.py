"""Catches for several years, each of which assumes that those before it were taken."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lbar.advice.limits import Limit

# The draws cannot tell one chance under this from another.
LEAST_RISK = 0.01


class Planned(NamedTuple):
    limit: Limit
    catch: float

    @property
    def risk(self) -> float:
        return self.limit.risk(self.catch)


# From a year's limit, and the years before it, to that year's catch.
Policy = Callable[[Limit, Sequence[Planned]], float]


def steady(catch: float) -> Policy:
    return lambda *_: catch


def schedule(first: Limit, policy: Policy, years: int) -> list[Planned]:
    plan = [Planned(first, policy(first, []))]
    while len(plan) < years:
        limit = plan[-1].limit.after(plan[-1].catch)
        plan.append(Planned(limit, policy(limit, plan)))
    return plan


def constant_catch(plan: Sequence[Planned]) -> float:
    """The one catch for all the years that has the same mean chance of overfishing."""
    from scipy.optimize import brentq

    catches, wanted = [one.catch for one in plan], np.mean([one.risk for one in plan])

    def excess(catch: float) -> float:
        risks = [one.risk for one in schedule(plan[0].limit, steady(catch), len(plan))]
        return float(np.mean(risks) - wanted)

    if wanted < LEAST_RISK:
        return float(np.mean(catches))
    if excess(most := max(catches)) <= 0:
        return most
    return float(brentq(excess, 0, most, rtol=1e-3))
