"""Who is grouped with whom, which coordinates vary, and how the hyperparameters are laid out."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_irl.arrays import Floats
from bayes_irl.inference.paper.coordinates import Coordinates
from bayes_irl.inference.predictors import Predictor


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

    def effects(self, hyper: Any) -> Any:
        """Shaped (predictors, terms)."""
        shape = len(self.predictors), len(self.varying)
        return hyper[self.spreads + self.loadings :].reshape(shape) @ self.selector.T.copy()

    def design(self, customers: pd.DataFrame) -> Floats:
        columns = [predictor.values(customers) for predictor in self.predictors]
        return np.array(columns).reshape(len(columns), len(customers)).T
