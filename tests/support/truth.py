"""Mean length, numbers and biomass worked out without lbar's kernel."""

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from lbar.models import Index, Stock


def survival(time, ages, z, changes):
    """The share of fish that recruited `ages` ago and are alive at `time`."""
    edges = np.concatenate([[-np.inf], changes, [np.inf]])
    spent = np.diff(np.clip(edges, (time - ages)[:, None], time), axis=1)
    return np.exp(-spent @ z)


def integrated(time, z, changes, k, lc_share, power):
    """The population's sum of (length / Linf) ** power, by quadrature over ages."""
    z, changes = np.asarray(z, float), np.asarray(changes, float)
    nodes, weights = np.polynomial.legendre.leggauss(20)
    steps = np.geomspace(1e-4, 60 / z.min(), 60)
    starts = np.append(time - changes[changes < time], 0)
    edges = np.unique(np.append(starts, starts[:, None] + steps))
    half = np.diff(edges)[:, None] / 2
    ages = (edges[:-1, None] + half * (nodes + 1)).ravel()
    size = 1 - (1 - lc_share) * np.exp(-k * ages)
    return (half * weights).ravel() @ (survival(time, ages, z, changes) * size**power)


def paper_sums(times, z, changes, rate):
    """Sum over periods of the survivors recruited in each, as in Gedamke and Hoenig (2006).

    `z` is (sets, periods) and `changes` (sets, changes); the result is (sets, times).
    """
    rates = z[:, None, :] + rate
    ends = np.concatenate([changes, np.full((len(z), 1), np.inf)], axis=1)
    spent = np.diff(np.minimum(ends[:, None, :], times[None, :, None]), axis=2)
    decay = np.exp(-rates[..., 1:] * spent)
    later = np.concatenate(
        [
            np.cumprod(decay[..., ::-1], axis=2)[..., ::-1],
            np.ones_like(decay[..., :1], shape=(len(z), len(times), 1)),
        ],
        axis=2,
    )
    recruited = np.concatenate([np.ones((len(z), len(times), 1)), 1 - decay], axis=2) / rates
    return (recruited * later).sum(axis=2)


def mean_length(times, z, changes, linf, k, lc):
    z, changes = np.atleast_2d(z).astype(float), np.atleast_2d(changes).astype(float)
    return linf - (linf - lc) * paper_sums(times, z, changes, k) / paper_sums(times, z, changes, 0)


def numbers(times, z, changes):
    return paper_sums(
        times, np.atleast_2d(z).astype(float), np.atleast_2d(changes).astype(float), 0
    )


def known_stock(z, changes=(), *, sigma=8.0, n=100, years=30, seed=0, index_sd=None, **keys):
    """Linf 100, K 0.2 and Lc 40, from 1990."""
    rng, times = np.random.default_rng(seed), 1990.0 + np.arange(years)
    sizes = np.broadcast_to(n, years).astype(float)
    means = (
        mean_length(times, z, changes, 100, 0.2, 40)[0]
        + sigma * rng.normal(size=years) / sizes**0.5
    )
    if index_sd is not None:
        keys["index"] = Index(
            times, 3 * numbers(times, z, changes)[0] * rng.lognormal(0, index_sd, years)
        )
    return Stock(times, np.maximum(means, 40), sizes, linf=100, k=0.2, lc=40, **keys)


def noisy_stock(seed):
    """A random history, seen through small samples, with gaps, and with an index by numbers."""
    rng = np.random.default_rng(seed)
    times, count = 1980.0 + np.arange(rng.integers(18, 32)), rng.integers(0, 4)
    z, changes = (
        np.exp(rng.uniform(np.log(0.15), np.log(1.5), count + 1)),
        np.sort(rng.uniform(times[0], times[-1], count)),
    )
    k, lc, n = (
        rng.uniform(0.08, 0.5),
        rng.uniform(20, 65),
        np.ceil(np.exp(rng.uniform(1, 5.5, len(times)))),
    )
    true = mean_length(times, z, changes, 100, k, lc)[0]
    means = np.maximum(
        true + rng.uniform(0.5, 2.5) * (true - lc).mean() * rng.normal(size=len(times)) / n**0.5,
        lc + 0.1,
    )
    means[rng.choice(len(times), 3, replace=False)] = np.nan
    index = numbers(times, z, changes)[0] * rng.lognormal(0, rng.uniform(0.1, 0.5), len(times))
    return Stock(
        times,
        means,
        n,
        linf=100,
        k=k,
        lc=lc,
        m=0.12,
        index=Index(times[2:], index[2:]),
        name=f"s{seed}",
    )


def logistic(length, l50, l95):
    return 1 / (1 + 19.0 ** np.minimum((l50 - length) / (l95 - l50), 200))


def perfect_catch(selected, mortality, *, times_f30, l_mat=50, years=12):
    """A noiseless equilibrium catch in 1 cm classes, for Linf 100 and K 0.2, and its truth.

    `selected` and `mortality` are functions of length. The truth is F, F30% and SPR.
    """
    step = 0.002
    length = 100 * -np.expm1(-0.2 * np.arange(0.1 + step / 2, 80, step))
    m, share = mortality(length), selected(length)

    def alive(f):
        return np.exp(-step * np.cumsum(m + f * share))

    def spr(f):
        spawning = length**3 * (length > l_mat)
        return alive(f) @ spawning / (alive(0) @ spawning)

    f30 = brentq(lambda f: spr(f) - 0.3, 0, 5)
    f = times_f30 * f30
    caught = np.bincount(length.astype(int), alive(f) * share)
    rng = np.random.default_rng(0)
    counts = np.round(2e4 * caught / caught.sum() * rng.lognormal(0, 0.01, (years, len(caught))))
    table = pd.DataFrame(counts, 2000 + np.arange(years)).rename_axis(
        index="year", columns="length_cm"
    )
    table = table.stack().rename("count").astype(int).reset_index()
    return table[table["count"] > 0], {"f": f, "f30": f30, "spr": spr(f)}
