"""Who is grouped with whom, which coordinates vary, and how the hyperparameters are laid out."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats
from bayes_irl.errors import InputError
from bayes_irl.inference.hierarchy.coordinates import Coordinates
from bayes_irl.usage.daily import require_attribute

MAX_LEVELS = 30  # of a predictor that is text


@dataclass(frozen=True)
class Predictor:
    """A customer attribute: standardised if a number, else 1 at `level` less that level's share."""

    column: str
    level: str | None
    center: float
    sd: float

    @property
    def label(self) -> str:
        return self.column if self.level is None else f"{self.column}={self.level}"

    def values(self, customers: pd.DataFrame) -> Floats:
        """A customer with no value counts as average."""
        if self.column not in customers:
            return np.zeros(len(customers))
        cells = customers[self.column]
        raw = cells if self.level is None else (cells == self.level).where(cells.notna())
        return np.nan_to_num((raw.to_numpy(dtype=float) - self.center) / self.sd)


def predictors_from(customers: pd.DataFrame, columns: Iterable[str]) -> tuple[Predictor, ...]:
    found = []
    for column in columns:
        cells = require_attribute(customers, column)
        if cells.nunique() < 2:
            raise InputError(f"The predictor {column!r} is the same for everyone. Leave it out.")
        if pd.api.types.is_numeric_dtype(cells):
            found.append(Predictor(column, None, float(cells.mean()), float(cells.std())))
        elif 0 < len(odd := _not_numbers(cells)) < cells.count() / 5:
            raise InputError(
                f"The predictor {column!r} is mostly numbers, but customer {odd.index[0]!r} has "
                f"{odd.iloc[0]!r}. Correct that, or make all its values text."
            )
        elif cells.nunique() > MAX_LEVELS:
            raise InputError(
                f"The predictor {column!r} has {cells.nunique():,} different texts, and the limit "
                f"is {MAX_LEVELS}. Merge some, or use it as the segment."
            )
        else:  # each level is set against the commonest
            shares = cells.value_counts(normalize=True).iloc[1:].sort_index()
            found += [Predictor(column, level, share, 1.0) for level, share in shares.items()]
    return tuple(found)


def _not_numbers(cells: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(cells.astype("str").str.replace(",", "."), errors="coerce")
    return cells[numbers.isna()].dropna()


@dataclass(frozen=True)
class Layout:
    """All that is needed to turn hyperparameters into coefficients. It is saved with a fit.

    A group's coordinates are its parent's, plus root·z with standard normal z. The root is
    diagonal, but among customers each coordinate also has a loading on each earlier one. The
    hyperparameters are each level's spreads, then the loadings, then the predictors' effects.
    """

    chart: Coordinates
    by: tuple[str, ...]
    columns: tuple[str, ...]  # of the chart
    # Each loads on those after it. The root is then triangular like the transport's factor, and
    # their product does not rotate as the loadings change, which would slow NUTS severalfold.
    varying: tuple[int, ...]
    predictors: tuple[Predictor, ...]

    @cached_property
    def terms(self) -> int:
        return len(self.columns) - self.scaled

    @property
    def scaled(self) -> bool:
        return self.columns[-1] == "scale"

    @cached_property
    def selector(self) -> Floats:
        return np.ascontiguousarray(np.eye(self.terms)[:, self.varying])

    @cached_property
    def spreads(self) -> int:
        return len(self.by) * len(self.varying)

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        """Each loading's coordinate, and the one that it loads on."""
        if "customer" not in self.by:
            return []
        earlier = reversed(list(enumerate(self.varying)))
        return [(k, on) for place, on in earlier for k in self.varying[:place]]

    @property
    def loadings(self) -> int:
        return len(self.pairs)

    @cached_property
    def _places(self) -> Floats:
        """Where each loading stands in a root, shaped (loadings, terms × varying)."""
        places = np.zeros((self.loadings, self.terms, len(self.varying)))
        for number, (k, on) in enumerate(self.pairs):
            places[number, k, self.varying.index(on)] = 1
        return places.reshape(self.loadings, self.selector.size)

    @property
    def coordinates(self) -> list[str]:
        first = ["log_scale" if self.scaled else "mu", "log_shape" if self.scaled else "log_beta"]
        return [*first, *self.columns[2 : self.terms]]

    @property
    def labels(self) -> list[str]:
        varying = [self.coordinates[k] for k in self.varying]
        return [
            *(f"{level} sd of {name}" for level in self.by for name in varying),
            *(
                f"loading of {self.coordinates[k]} on {self.coordinates[on]}"
                for k, on in self.pairs
            ),
            *(f"{p.label} on {name}" for p in self.predictors for name in varying),
        ]

    def _directions(self, hyper: Any) -> list[Any]:
        directions = [self.selector] * len(self.by)
        if self.loadings:
            loadings = hyper[self.spreads : self.spreads + self.loadings]
            directions[-1] = self.selector + (loadings @ self._places).reshape(self.selector.shape)
        return directions

    def roots(self, hyper: Any) -> list[Any]:
        """Each level's root, shaped (terms, varying). `hyper` may be a PyTensor variable."""
        size = len(self.varying)
        return [hyper[i * size : (i + 1) * size] * d for i, d in enumerate(self._directions(hyper))]

    def deviations(self, hyper: Floats) -> Floats:
        """Each level's sd of each varying coordinate. Unlike the loadings, data determine these."""
        return np.ravel(np.linalg.norm(self.roots(hyper), axis=-1)[:, self.varying])

    def effects(self, hyper: Any) -> Any:
        """Shaped (predictors, terms)."""
        shape = len(self.predictors), len(self.varying)
        return hyper[self.spreads + self.loadings :].reshape(shape) @ self.selector.T.copy()

    def pull_back(self, hyper: Floats, roots: list[Floats], effects: Floats) -> Floats:
        """A gradient in the hyperparameters, from those in the roots and the effects."""
        spreads = [(r * d).sum(axis=0) for r, d in zip(roots, self._directions(hyper), strict=True)]
        own = hyper[self.spreads - len(self.varying) : self.spreads]
        loadings = self._places @ (roots[-1] * own).ravel()
        return np.concatenate([*spreads, loadings, (effects @ self.selector).ravel()])

    def design(self, customers: pd.DataFrame) -> Floats:
        columns = [predictor.values(customers) for predictor in self.predictors]
        return np.array(columns).reshape(len(columns), len(customers)).T
