"""From draws of the hyperparameters and effects to coefficients in the user's units."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayes_irl.arrays import Floats, Places
from bayes_irl.inference.hierarchy.coordinates import Coordinates
from bayes_irl.inference.hierarchy.draws import Draws
from bayes_irl.inference.hierarchy.layout import Layout, Predictor
from bayes_irl.inference.hierarchy.structure import Structure
from bayes_irl.usage.census import lots


def posterior_of(structure: Structure, draws: Draws, chains: int) -> xr.Dataset:
    """The sampled variables, and what they mean: coefficients by group, spreads and effects."""
    layout, levels, count = structure.layout, structure.levels, len(draws.hyper)
    typical = np.empty((count, len(layout.columns)))
    own = [
        np.empty((count, len(level.labels), len(layout.columns)), np.float32) for level in levels
    ]
    spread = np.empty_like(typical)
    effect = np.empty((count, len(layout.predictors), typical.shape[1]))
    for i, hyper in enumerate(draws.hyper):
        u, effects = draws.population[i][None], layout.effects(hyper)
        top, shares = u, np.ones(1)
        if structure.shares is not None:
            top, shares = u + draws.effects[0][i] @ layout.roots(hyper)[0].T, structure.shares
        typical[i] = shares @ layout.chart(top)
        effect[i] = shares @ layout.chart(top + effects[:, None]) - typical[i]
        for level, root, z, into in zip(
            levels, layout.roots(hyper), draws.effects, own, strict=True
        ):
            u = u[level.parent] + z[i] @ root.T
            if level is levels[-1]:
                values = structure.chart(u + structure.design @ effects)
            else:
                values = layout.chart(u)
            into[i] = values
        spread[i] = values.std(axis=0)

    data: dict[str, Any] = {name: ((), typical[:, k]) for k, name in enumerate(layout.columns)}
    data["population"] = ("coordinate",), draws.population
    data["hyper"] = ("hyperparameter",), draws.hyper
    data["spread"] = ("parameter",), spread
    coords: dict[str, Any] = {
        "chain": np.arange(chains),
        "draw": np.arange(count // chains),
        "coordinate": layout.coordinates,
        "varying": [layout.coordinates[k] for k in layout.varying],
        "hyperparameter": layout.labels,
        "parameter": list(layout.columns),
    }
    if layout.predictors:
        data["effect"] = ("predictor", "parameter"), effect
        coords["predictor"] = [predictor.label for predictor in layout.predictors]
    for level, z, values in zip(levels, draws.effects, own, strict=True):
        data[f"{level.name}_effects"] = (level.name, "varying"), z.astype(np.float32, copy=False)
        data[f"by_{level.name}"] = (level.name, "parameter"), values
        coords[level.name] = level.labels.tolist()
    shaped = {
        name: (("chain", "draw", *dims), values.reshape(chains, -1, *values.shape[1:]))
        for name, (dims, values) in data.items()
    }
    return xr.Dataset(
        shaped, coords, {"layout": json.dumps(asdict(layout), default=np.ndarray.tolist)}
    )


def layout_of(posterior: xr.Dataset) -> Layout:
    saved = json.loads(posterior.attrs["layout"])
    return Layout(
        Coordinates(**{name: np.array(values) for name, values in saved["chart"].items()}),
        tuple(saved["by"]),
        tuple(saved["columns"]),
        tuple(saved["varying"]),
        tuple(Predictor(**predictor) for predictor in saved["predictors"]),
    )


def flat(variable: xr.DataArray, picks: Places | slice = slice(None)) -> Floats:
    """Chains joined into one axis of draws, of which `picks` are taken."""
    return variable.to_numpy().reshape(-1, *variable.shape[2:])[picks]


def deviations(posterior: xr.Dataset) -> xr.DataArray:
    """Draws of `Layout.deviations`."""
    layout, hyper = layout_of(posterior), posterior["hyper"]
    sds = np.array([layout.deviations(h) for h in flat(hyper)])
    return xr.DataArray(sds.reshape(*hyper.shape[:2], -1), dims=("chain", "draw", "deviation"))


def coefficients_for(
    posterior: xr.Dataset, customers: pd.DataFrame, picks: Places, rng: np.random.Generator
) -> Floats:
    """Shaped (picks, customers, columns). A group that the fit has not seen is drawn afresh."""
    layout = layout_of(posterior)
    last = posterior.indexes[layout.by[-1]].get_indexer(_labels(customers, layout.by[-1]))
    result = np.asarray(flat(posterior[f"by_{layout.by[-1]}"])[np.ix_(picks, last)], float)
    if (new := last < 0).any():
        seed = int(rng.integers(2**62))
        u = parents_of(posterior, customers[new], picks, seed)
        result[:, new] = layout.chart(u + _step(posterior, customers[new], -1, picks, seed))
    return result


def own_normals(labels: pd.Index, seed: int, draws: int, size: int) -> Floats:
    """Standard normal numbers shaped (draws, labels, size), which depend on no other label.

    They are evenly spaced quantiles in a random order, so their summaries vary little by seed.
    """
    quantiles = np.tile(special.ndtri((np.arange(draws) + 0.5) / draws), (size, 1)).T
    rngs = (np.random.default_rng([seed, key]) for key in lots(labels).tolist())
    return np.stack([rng.permuted(quantiles, axis=0) for rng in rngs], axis=1)


def parents_of(posterior: xr.Dataset, customers: pd.DataFrame, picks: Places, seed: int) -> Floats:
    """The coordinates around which the last level varies, shaped (picks, customers, terms)."""
    layout, design = layout_of(posterior), layout_of(posterior).design(customers)
    shifts = np.array([design @ layout.effects(h) for h in flat(posterior["hyper"], picks)])
    u: Floats = flat(posterior["population"], picks)[:, None] + shifts
    return u + _step(posterior, customers, 0, picks, seed) if layout.by[1:] else u


def _labels(customers: pd.DataFrame, level: str) -> pd.Series | pd.Index:
    segments = customers.get("segment", pd.Series(None, customers.index, "str"))
    return segments if level == "segment" else customers.index


def _step(
    posterior: xr.Dataset,
    customers: pd.DataFrame,
    depth: int,
    picks: Places,
    seed: int,
) -> Floats:
    """From the level above to each customer's group at this depth."""
    layout = layout_of(posterior)
    level = layout.by[depth]
    labels = _labels(customers, level)
    effects = posterior[f"{level}_effects"]
    places = effects.indexes[effects.dims[2]].get_indexer(labels)
    z = flat(effects)[np.ix_(picks, places)].astype(float)
    if (new := places < 0).any():
        # Customers of one new segment share its effects; one with no segment is on its own.
        pairs = zip(labels[new], customers.index[new], strict=True)
        groups = [
            f"{level} of {own}" if pd.isna(name) else f"{level} {name}" for name, own in pairs
        ]
        z[:, new] = own_normals(pd.Index(groups), seed, len(picks), z.shape[2])
    roots = np.array([layout.roots(h)[depth] for h in flat(posterior["hyper"], picks)])
    step: Floats = z @ roots.mT
    return step
