"""Who is grouped with whom, which coordinates vary, and how the hyperparameters are laid out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bayes_irl.errors import InputError
from bayes_irl.inference.hierarchy.chart import Chart
from bayes_irl.policy.kernel import Floats

Places = NDArray[np.int64]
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


def predictors_from(customers: pd.DataFrame, columns: Any) -> tuple[Predictor, ...]:
    found = []
    for column in columns:
        cells = require_attribute(customers, column)
        if cells.nunique() < 2:
            raise InputError(f"The predictor {column!r} is the same for everyone. Leave it out.")
        if pd.api.types.is_numeric_dtype(cells):
            found.append(Predictor(column, None, float(cells.mean()), float(cells.std())))
        elif cells.nunique() > MAX_LEVELS:
            raise InputError(
                f"The predictor {column!r} has {cells.nunique():,} different texts, and the limit "
                f"is {MAX_LEVELS}. Merge some, or use it as the segment."
            )
        else:  # each level is set against the commonest
            shares = cells.value_counts(normalize=True).iloc[1:].sort_index()
            found += [Predictor(column, level, share, 1.0) for level, share in shares.items()]
    return tuple(found)


def require_attribute(customers: pd.DataFrame, column: str) -> pd.Series:
    if column not in customers:
        raise InputError(
            f"The model needs each customer's {column!r}. Add that column to the customers table"
            + (
                " or the usage table, or let find_segments make one."
                if column == "segment"
                else "."
            )
        )
    cells = customers[column]
    if (unknown := cells.isna() | cells.isin([np.inf, -np.inf])).any():
        raise InputError(
            f"{unknown.sum():,} customers have no {column!r}, such as {unknown.idxmax()!r}. "
            "Give each one a value."
        )
    return cells


@dataclass(frozen=True)
class Layout:
    """All that is needed to turn hyperparameters into coefficients. It is saved with a fit.

    A group's coordinates are its parent's, plus root·z with standard normal z. The root is
    diagonal, but among customers each coordinate also has a loading on the log scale. The
    hyperparameters are each level's spreads, then the loadings, then the predictors' effects.
    """

    chart: Chart
    by: tuple[str, ...]
    columns: tuple[str, ...]  # of the chart
    # Last coordinate first. The root is then upper triangular, like the transport's factor, and
    # their product does not rotate as the loadings change, which would slow NUTS severalfold.
    varying: tuple[int, ...]
    predictors: tuple[Predictor, ...]

    @property
    def terms(self) -> int:
        return len(self.columns) - self.scaled

    @property
    def scaled(self) -> bool:
        return self.columns[-1] == "scale"

    @property
    def selector(self) -> Floats:
        return np.eye(self.terms)[:, self.varying]

    @property
    def spreads(self) -> int:
        return len(self.by) * len(self.varying)

    @property
    def loadings(self) -> int:
        return len(self.varying) - 1 if self.scaled and "customer" in self.by else 0

    @property
    def coordinates(self) -> list[str]:
        first = ["log_scale" if self.scaled else "mu", "log_shape" if self.scaled else "log_beta"]
        return [*first, *self.columns[2 : self.terms]]

    @property
    def labels(self) -> list[str]:
        varying = [self.coordinates[k] for k in self.varying]
        return [
            *(f"{level} sd of {name}" for level in self.by for name in varying),
            *(f"loading of {name}" for name in varying[: self.loadings]),
            *(f"{p.label} on {name}" for p in self.predictors for name in varying),
        ]

    def roots(self, hyper: Any) -> list[Any]:
        """Each level's root, shaped (terms, varying)."""
        size, selector = len(self.varying), self.selector
        spreads = [hyper[i * size : (i + 1) * size] for i in range(len(self.by))]
        roots = [own * selector for own in spreads]
        if self.loadings:
            loadings = hyper[self.spreads : self.spreads + self.loadings] @ selector[:, :-1].T

            roots[-1] = roots[-1] + spreads[-1][-1] * loadings[:, None] * np.eye(size)[-1]
        return roots

    def effects(self, hyper: Any) -> Any:
        """Shaped (predictors, terms)."""
        shape = len(self.predictors), len(self.varying)
        return hyper[self.spreads + self.loadings :].reshape(shape) @ self.selector.T

    def pull_back(self, hyper: Floats, roots: list[Floats], effects: Floats) -> Floats:
        """A gradient in the hyperparameters, from those in the roots and the effects."""
        selector = self.selector
        parts = [(root * selector).sum(axis=0) for root in roots]
        if self.loadings:
            first = selector[:, :-1].T @ roots[-1][:, -1]
            parts[-1][-1] += first @ hyper[self.spreads : self.spreads + self.loadings]
            parts.append(first * hyper[self.spreads - 1])
        return np.concatenate([*parts, (effects @ selector).ravel()])

    def design(self, customers: pd.DataFrame) -> Floats:
        columns = [predictor.values(customers) for predictor in self.predictors]
        return np.array(columns).reshape(len(columns), len(customers)).T
