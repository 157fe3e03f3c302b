"""model.py under JAX's automatic differentiation, beside the hand-written derivatives."""

import importlib.util
import os
import time
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.optimize import minimize

import lbar
from benchmarks.measuring import one_core, say, warm_seconds
from benchmarks.scorecard.cases import assessed_project
from lbar.biology import per_recruit
from lbar.core import curves
from lbar.models.integrated import model, search
from lbar.models.integrated.objective import Objective
from lbar.models.integrated.search import minimise

STOCKS = ("sa_red_porgy", "wc_bocaccio")


class _NumpyOrJax:
    """JAX's function where it is given a traced value, so that shapes stay known."""

    def __init__(self, jax):
        self._jax = jax

    def __getattr__(self, name):
        def either(*given, **options):
            leaves = self._jax.tree.leaves(given)
            is_traced = any(isinstance(one, self._jax.Array) for one in leaves)
            return getattr(self._jax.numpy if is_traced else np, name)(*given, **options)

        return either if callable(getattr(np, name)) else getattr(np, name)


def _by_jax(jax, design):
    """Seconds to compile a gradient and a Hessian, to run each, and for a fit; and its value."""

    def project(numbers, z, eggs, p, steps):
        """model.project as a scan, since JAX would compile each pass of a Python loop."""
        steepness = model.steepness_of(jax.numpy.exp(p.compensation))
        by_step = (jax.numpy.repeat(one, steps, axis=0) for one in (z, p.recruit_deviations))
        averages = jax.lax.scan(
            lambda alive, now: model.advance(alive, now[0], eggs, steepness, now[1]),
            numbers,
            tuple(by_step),
        )[1]
        return averages.reshape(len(z), steps, *numbers.shape).mean(axis=1)

    def objective(free):
        p = design.parameters(jax.numpy.append(0.0, free))
        return sum(model.negative_log_posterior(p, design).values())

    either, start, began = _NumpyOrJax(jax), np.zeros(design.size - 1), time.process_time()
    with (
        mock.patch.multiple(model, np=either, project=project),
        mock.patch.object(curves, "np", either),
        mock.patch.object(per_recruit, "np", either),
        mock.patch("scipy.special.ndtr", jax.scipy.special.ndtr),
    ):
        gradient = jax.jit(jax.value_and_grad(objective)).lower(start).compile()
        first = time.process_time() - began
        hessian = jax.jit(jax.hessian(objective)).lower(start).compile()
    compiling = first, time.process_time() - began - first
    # As TMB is used: a quasi-Newton search, and one Hessian at its end.
    found = minimize(gradient, start, jac=True, method="BFGS", tol=1e-2)
    if not np.isfinite(hessian(found.x)).all():
        say("  JAX's Hessian is not finite at the mode.")
    whole = time.process_time() - began
    each = [
        warm_seconds(lambda f=f: jax.block_until_ready(f(start)), 3) for f in (gradient, hessian)
    ]
    return compiling, *each, whole, found.fun


def autodiff():
    """real stocks with one fleet, in processor time on one core. It needs JAX installed."""
    root = Path(os.environ.get("LBAR_REFERENCE_DATA", "not set"), "assessed")
    if not (root.is_dir() and importlib.util.find_spec("jax")):
        say("Skipped: it needs JAX, and LBAR_REFERENCE_DATA with assessed/ in it.")
        return
    with one_core():
        import jax.scipy.special

        jax.config.update("jax_enable_x64", True)
        for name in STOCKS:
            content = assessed_project([root / name], integrated={"ensemble": False})
            began = time.process_time()
            content["stocks"][name]["models"]["ml"] = False
            with mock.patch.object(search, "design_of", wraps=search.design_of) as designs:
                design = lbar.assess(content).stocks[name].fit.modes[0].design
            run, zeros = time.process_time() - began, np.zeros(design.size)
            step = warm_seconds(lambda d=design, at=zeros: Objective(d, at).information())
            began = time.process_time()
            nll = minimise(design, zeros, search.FINE).at.nll
            say(
                f"{name}, {design.size - 1} parameters. By hand: a step {1000 * step:.1f} ms, a fit"
                f" {time.process_time() - began:.2f} s to {nll:.2f}; its whole assessment"
                f" {run:.1f} s, with {designs.call_count} designs"
            )
            compiling, gradient, hessian, whole, nll = _by_jax(jax, design)
            say(
                f"  JAX: compiling {compiling[0]:.1f} s for a gradient of {1000 * gradient:.1f} ms,"
                f" and {compiling[1]:.1f} s for a Hessian of {1000 * hessian:.0f} ms; a fit with"
                f" compiling {whole:.1f} s to {nll:.2f}"
            )
