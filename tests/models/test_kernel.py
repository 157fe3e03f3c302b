import numpy as np
import pytest
from support import truth

from lbar.models.mean_length import kernel


def random_history(seed):
    """The first four seeds are the corners: Z/K of 0.02 and 50 by Lc/Linf of 0.05 and 0.9."""
    rng = np.random.default_rng(seed)
    count, k = rng.integers(0, 5), rng.uniform(0.05, 0.8)
    z, share = k * np.exp(rng.uniform(np.log(0.02), np.log(50), count + 1)), rng.uniform(0.05, 0.9)
    if seed < 4:
        z[:], share = (
            k * (0.02, 50)[seed % 2] * rng.uniform(0.99, 1.01, count + 1),
            (0.05, 0.9)[seed // 2],
        )
    times = np.sort(np.append(rng.uniform(1995, 2030, 5), [2010, 2011, 2012]))
    return times, z, np.sort(rng.uniform(2000, 2025, count)), k, share, rng.uniform(2.5, 3.4)


@pytest.mark.parametrize("seed", range(40))
def test_agrees_with_integration_over_ages(seed):
    times, z, changes, k, share, b = random_history(seed)
    numbers, length, biomass = (
        np.array([truth.integrated(t, z, changes, k, share, p) for t in times]) for p in (0, 1, b)
    )
    for terms, per_fish, expected in (
        (kernel.power_terms(1, share, 0), False, numbers),
        (kernel.length_terms(1, share), True, length / numbers),
        (kernel.power_terms(1, share, b), False, biomass),
    ):
        assert kernel.predict(times, z, changes, k, terms, per_fish)[0] == pytest.approx(
            expected, rel=1e-8
        )


@pytest.mark.parametrize("seed", range(40))
@pytest.mark.parametrize("per_fish", [False, True])
def test_derivatives_agree_with_finite_differences(seed, per_fish):
    times, z, changes, k, share, b = random_history(seed)
    x, terms = np.concatenate([z, changes]), kernel.power_terms(1, share, b)

    def value(point):
        return kernel.predict(times, point[: len(z)], point[len(z) :], k, terms, per_fish)

    level, jacobian = value(x)
    for i, size in enumerate(np.append(1e-4 * z, np.full(len(changes), 1e-5))):
        step = size * np.eye(len(x))[i]
        difference = (value(x + step)[0] - value(x - step)[0]) / 2
        assert jacobian[:, i] * size / level == pytest.approx(
            difference / level, rel=1e-4, abs=1e-10
        )
