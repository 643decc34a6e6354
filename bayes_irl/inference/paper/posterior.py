"""The paper's posterior as a dataset in the user's units, and coefficients from it."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayes_irl.arrays import Floats, Places
from bayes_irl.inference.engine.draws import Draws, batches
from bayes_irl.inference.paper.coordinates import Coordinates
from bayes_irl.inference.paper.hierarchy import hierarchy_of
from bayes_irl.inference.paper.layout import Layout
from bayes_irl.inference.paper.structure import Structure
from bayes_irl.inference.predictors import Predictor
from bayes_irl.inference.result import by_chain, flat
from bayes_irl.usage.census import lots


def pooled_posterior(names: list[str], draws: Floats, chains: int = 1) -> xr.Dataset:
    """From draws shaped (draws, terms), laid out as PyMC would."""
    variables: dict[str, Any] = {name: ((), draws[:, k]) for k, name in enumerate(names)}
    return by_chain(variables | {"coefficients": (("term",), draws)}, {"term": names}, chains)


def _parts(structure: Structure, shared: Floats) -> list[Floats]:
    """The population's coordinates, the predictors' effects, and any segments' above customers."""
    layout = structure.layout
    others = shared[:, layout.terms :].reshape(len(shared), -1, len(layout.varying))
    return [shared[:, : layout.terms], *np.split(others, [len(layout.predictors)], axis=1)]


def saved_hyper(structure: Structure, shared: Floats, hyper: Floats) -> Floats:
    """As `Layout` has them, from draws of the engine's, with the last level's spreads first."""
    layout, (_, effects, _) = structure.layout, _parts(structure, shared)
    log_spreads, loadings = np.split(hyper, [layout.spreads], axis=1)
    spreads = np.exp(np.roll(log_spreads, -len(layout.varying), axis=1))
    return np.hstack([spreads, loadings, effects.reshape(len(effects), -1)])


def _top_level(structure: Structure, draws: Draws) -> tuple[Floats, Floats]:
    """The coordinates of the segments, or else of the population, and their shares."""
    population, _, segments = _parts(structure, draws.population.shared)
    if structure.shares is None:
        return population[:, None], np.ones(1)
    if len(structure.levels) == 1:
        segments = draws.groups(slice(None)).deviations
    return population[:, None] + segments @ structure.layout.selector.T, structure.shares


def typical(structure: Structure, draws: Draws) -> Floats:
    """The typical customer's coefficients, by draw."""
    top, shares = _top_level(structure, draws)
    return np.asarray(shares @ structure.layout.chart(top))


def posterior_of(structure: Structure, draws: Draws) -> xr.Dataset:
    """The sampled variables, and what they mean: coefficients by group, spreads and effects."""
    layout, levels, size = structure.layout, structure.levels, len(structure.layout.varying)
    population, effects, segments = _parts(structure, draws.population.shared)
    top, shares = _top_level(structure, draws)
    usual = typical(structure, draws)
    hyper = saved_hyper(structure, draws.population.shared, draws.population.hyper)
    variables: dict[str, Any] = {name: ((), usual[:, k]) for k, name in enumerate(layout.columns)}
    variables["population"] = ("coordinate",), population
    variables["hyper"] = ("hyperparameter",), hyper
    coords: dict[str, Any] = {
        "coordinate": layout.coordinates,
        "varying": [layout.coordinates[k] for k in layout.varying],
        "hyperparameter": layout.labels,
        "parameter": list(layout.columns),
    }
    standard, coefficients = _of_last_level(structure, draws, hyper)
    spread = np.array([own.std(axis=0, dtype=float) for own in coefficients])
    variables["spread"] = ("parameter",), spread
    if layout.predictors:
        moved = top[:, None] + (effects @ layout.selector.T)[:, :, None]
        variables["effect"] = (
            ("predictor", "parameter"),
            shares @ layout.chart(moved) - usual[:, None],
        )
        coords["predictor"] = [predictor.label for predictor in layout.predictors]
    by_level = [(standard, coefficients)]
    if len(levels) > 1:
        by_level.insert(0, (segments / hyper[:, None, :size], layout.chart(top)))
    for level, (z, values) in zip(levels, by_level, strict=True):
        variables[f"{level.name}_effects"] = (level.name, "varying"), z.astype("f4", copy=False)
        variables[f"by_{level.name}"] = (level.name, "parameter"), values.astype("f4", copy=False)
        coords[level.name] = level.labels.tolist()
    saved = json.dumps(asdict(layout), default=np.ndarray.tolist)
    return by_chain(variables, coords, draws.chains).assign_attrs(layout=saved)


def _of_last_level(structure: Structure, draws: Draws, hyper: Floats) -> tuple[Floats, Floats]:
    """Its groups' standardised deviations and their coefficients."""
    layout, hierarchy, chart = structure.layout, hierarchy_of(structure), structure.chart
    roots = np.array([layout.roots(own)[-1] for own in hyper])[:, list(layout.varying)]
    standardise, shape = np.linalg.inv(roots).mT, (len(hyper), len(hierarchy.design))
    standard = np.empty((*shape, len(layout.varying)), np.float32)
    coefficients = np.empty((*shape, len(layout.columns)), np.float32)
    for some in batches(shape[1]):
        deviations = draws.groups(some).deviations
        means = hierarchy.effects.means(draws.population.shared, hierarchy.design[some])
        standard[:, some] = deviations @ standardise
        coefficients[:, some] = chart.of_groups(some)(means + deviations @ layout.selector.T)
    return standard, coefficients


def layout_of(posterior: xr.Dataset) -> Layout:
    saved = json.loads(posterior.attrs["layout"])
    return Layout(
        Coordinates(**{name: np.array(values) for name, values in saved["chart"].items()}),
        tuple(saved["by"]),
        tuple(saved["columns"]),
        tuple(saved["varying"]),
        tuple(Predictor(**predictor) for predictor in saved["predictors"]),
    )


def coefficients_for(
    posterior: xr.Dataset, customers: pd.DataFrame, picks: Places, rng: np.random.Generator
) -> Floats:
    """Shaped (picks, customers, columns). A group that the fit has not seen is drawn afresh."""
    if "coefficients" in posterior:
        common = flat(posterior["coefficients"], picks)[:, None]
        return np.broadcast_to(common, (len(picks), len(customers), common.shape[2]))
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
