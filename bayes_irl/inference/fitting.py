"""The three fitting methods, from a problem to a result."""

import secrets
from importlib import metadata
from typing import Any

import numpy as np
import xarray as xr

from bayes_irl import __version__
from bayes_irl.inference import cautions, laplace
from bayes_irl.inference.problem import Problem
from bayes_irl.inference.result import Result, Settings, describe, posterior_of
from bayes_irl.policy.sampler import Seed, generator

Groups = dict[str, xr.Dataset]
_CAREFUL = 0.99  # the acceptance rate of a second run, if the first one diverges
_LIBRARIES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy")


def fit(problem: Problem, settings: Settings, seed: Seed) -> Result:
    seed = secrets.randbits(32) if seed is None else seed
    groups, diagnostics = _pooled(problem, settings, generator(seed))
    return Result(
        problem.spec,
        problem.usage,
        settings.method,
        int(seed) if isinstance(seed, int | np.integer) else None,
        not cautions.failures(diagnostics),
        tuple(cautions.cautions(problem, diagnostics)),
        diagnostics,
        {"bayes_irl": __version__} | {name: metadata.version(name) for name in _LIBRARIES},
        groups,
    )


def _pooled(
    problem: Problem, settings: Settings, rng: np.random.Generator
) -> tuple[Groups, dict[str, Any]]:
    names, is_point = problem.spec._names, settings.method == "map"
    mode, unidentified = problem.estimate() if is_point else (problem.mode, problem.unidentified)
    diagnostics: dict[str, Any] = {
        "mode_found": mode.converged,
        "newton_steps": mode.steps,
        "unidentified": unidentified,
        "beta_at_boundary": cautions.at_boundary(problem, mode),
        "inflation": cautions.inflation(problem, mode),
    }
    if is_point:
        groups = {"posterior": posterior_of(names, mode.point[None])}
    elif settings.method == "laplace":
        draws = laplace.gaussian_draws(mode, problem.prior, settings.draws * settings.chains, rng)
        groups = {"posterior": posterior_of(names, draws)}
        diagnostics["efficiency"] = laplace.efficiency(problem, draws, settings.progress)
    else:
        from bayes_irl.inference.graph import as_shared, pooled_model  # PyMC is slow to import

        # Walls need short steps. A term never seen has a flat likelihood up to one, and at β's
        # bound the normaliser explodes as a slope nears zero.
        accept = 0.9 if diagnostics["beta_at_boundary"] else 0.8
        accept = accept if problem.scales.seen.all() else 0.97
        groups, health = run_nuts(pooled_model(problem, as_shared), names, settings, rng, accept)
        diagnostics |= health
    if "eta" in names:
        if is_point:
            k = names.index("eta")
            interval = mode.point[k] + 1.96 * mode.sd[k] * np.array([-1, 0, 1])
        else:
            eta = describe(groups["posterior"]["eta"].to_numpy().reshape(-1, 1), [0])
            interval = eta.loc[0, ["lower", "mean", "upper"]]
        diagnostics["price_response"] = cautions.price_response(interval, diagnostics)
    return groups, diagnostics


def run_nuts(
    model: Any, watched: list[str], settings: Settings, rng: np.random.Generator, accept: float
) -> tuple[Groups, dict[str, Any]]:
    from bayes_irl.inference import compat, nuts

    posterior, statistics = nuts.sample(model, settings, rng, accept)
    if statistics["diverging"].mean() >= cautions.MAX_DIVERGENT and accept < _CAREFUL:
        return run_nuts(model, watched, settings, rng, _CAREFUL)
    checks = compat.chain_diagnostics(posterior[watched])
    values = {k: np.concatenate([np.ravel(v[name]) for name in watched]) for k, v in checks.items()}
    return {"posterior": posterior, "sample_stats": statistics}, {
        "r_hat": float(values["r_hat"].max()),
        "ess": float(np.minimum(values["ess_bulk"], values["ess_tail"]).min()),
        "divergences": int(statistics["diverging"].sum()),
        "draws": settings.draws * settings.chains,
        "tune": settings.tune,
        "target_accept": accept,
    }
