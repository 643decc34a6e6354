"""`Model`: a specification that can be read, built and fitted; and `fit`, with the default one."""

import re
import tomllib
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
import tomli_w

from bayes_irl.api.arguments import keywords_only
from bayes_irl.api.fit import Fit
from bayes_irl.api.questions import Elasticity
from bayes_irl.api.usage import PartitionedUsage, Usage, source_of
from bayes_irl.atomic import PathLike, replacing
from bayes_irl.diagnostics.assuming import assumption_for
from bayes_irl.diagnostics.warnings.fit import judged
from bayes_irl.display import card
from bayes_irl.errors import FitWarning, InputError
from bayes_irl.inference import methods, saved_fits
from bayes_irl.inference.result import Result, Settings
from bayes_irl.inference.specification import L1, L2, Specification
from bayes_irl.locations import Url, local_copy, located
from bayes_irl.policy.terms import Term
from bayes_irl.policy.utility import Reference
from bayes_irl.reading.files import limits
from bayes_irl.reading.files.text import as_utf8
from bayes_irl.reading.partitions.stored import Partitions
from bayes_irl.seeds import Seed

if TYPE_CHECKING:
    import pymc as pm

_NO_USAGE = "A model needs a Usage. Make one with read_usage(table, plans=...)."
# A wheel holds the presets inside the package; a checkout has them beside it.
_PRESETS = next(p / "models" for p in Path(__file__).parents[1:3] if (p / "models").is_dir())


@keywords_only('For a preset or a file, use Model.read, as in Model.read("customers").')
@dataclass(frozen=True, kw_only=True)
class Model:
    """The terms of the utility, the reference policy and the priors. `Model()` is the paper's.

    reference: a `Reference`, None for the flat one, or "flexible" for that of the `real` preset.
    penalty: `L2(lam)` or `L1(lam)`, in place of the default priors.
    priors: Gaussians by name, as {"eta": (mean, sd)} in the user's units; they come first.
    terms: extra terms, as `Term`s or the names of built-in ones.
    without: any of "gamma", "eta" and "kappa", to leave them out.
    by: "segment", "customer", or both in a list for customers within segments.
    vary: which of "scale" and the coefficients differ between groups; by default, all but
        tail terms.
    predictors: columns of the customers table that shift a customer's expected coefficients.
    foresight: the weight of tomorrow's value, from 0 to 1, or "fit".
    """

    reference: Reference | str | None = None
    penalty: L1 | L2 | None = None
    priors: Mapping[str, Sequence[float]] = field(default_factory=dict, hash=False)
    terms: Sequence[str | Term] = ()
    without: Sequence[str] = ()
    by: str | Sequence[str] | None = None
    vary: Sequence[str] | None = None
    predictors: Sequence[str] = ()
    foresight: float | str = 0.0

    def __post_init__(self) -> None:
        for name, checked in vars(specification_of(self)).items():
            object.__setattr__(self, name, checked)

    @classmethod
    def read(cls, source: PathLike) -> "Model":
        """A preset by its name, or a TOML file by its path."""
        if isinstance(place := located(source), Url):
            with local_copy(place, 2**20) as copy:
                return cls.read(copy)
        presets = {path.stem: path for path in sorted(_PRESETS.glob("*.toml"))}
        path = presets.get(source, place) if isinstance(source, str) else place
        if not path.is_file():
            raise InputError(f"{source} is neither a file nor a preset ({', '.join(presets)}).")
        limits.require_within(str(path), path.stat().st_size, 2**20, "bytes")
        try:
            text = as_utf8(path.read_bytes(), "the model")[0]
            if not (keys := tomllib.loads(re.sub(r"\r\n?", "\n", text.decode()))):
                raise InputError("the file sets nothing. For the pooled model, write format = 1.")
            return cls(**vars(Specification.from_dict(keys)))
        except (OSError, RecursionError, tomllib.TOMLDecodeError) as error:
            raise InputError(f"{path} cannot be read as TOML: {error}.") from None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def save(self, path: PathLike) -> None:
        """Write a TOML file that `read` accepts."""
        with replacing(path) as scratch:
            scratch.write_text(tomli_w.dumps(specification_of(self).to_dict()), "utf-8")

    def _repr_html_(self) -> str:
        spec = specification_of(self)
        level = f"by {' and '.join(spec.levels)}" if self.by else "pooled"
        priors = {name: f"Normal({mean:g}, {sd:g})" for name, (mean, sd) in self.priors.items()}
        rows = {
            t.name: (t.on, t.column, priors.get(t.name, "penalty" if self.penalty else "weak"))
            for t in spec.all_terms
        }
        table = pd.DataFrame.from_dict(rows, "index", columns=["adds to", "times", "prior"])
        settings = {
            name: getattr(self, name) for name in ("reference", "penalty", "vary", "predictors")
        }
        return card(f"Model: {level}", [table], (f"{k}: {v}" for k, v in settings.items() if v))

    def build(self, usage: Usage | PartitionedUsage) -> "pm.Model":
        """The PyMC model that `fit` samples, before any compression. It observes `usage`.

        Partitioned data are not in memory, so they come compressed, as a potential. A hierarchy's
        draws suit only the model built on their own data; for other data, see `Fit.predictive`.
        """
        return methods.estimator_of(spec := specification_of(self)).build(
            spec, source_of(usage, _NO_USAGE)
        )

    def fit(
        self,
        usage: Usage | PartitionedUsage,
        method: str | None = None,
        seed: Seed = None,
        *,
        elasticity: Elasticity = None,
        draws: int | None = None,
        tune: int | None = None,
        chains: int = Settings.chains,
        target_accept: float | None = None,
        compress: bool = True,
        progress: bool = True,
    ) -> "Fit[Model]":
        """Fit by "map", "laplace" or "nuts". `draws` is for each chain.

        With no method, the paper's models take "nuts" and the `real` model takes "laplace".
        An `elasticity`, or a range, is assumed in place of the response that the data give.
        With no `draws`, a hierarchy's chains stop once they have converged; other fits take 1,000.
        "map" is the paper's estimate: without a penalty or priors, maximum likelihood.
        NUTS aims at `target_accept`; without one it picks its own, and raises it if it diverges.
        Pooled and segment fits `compress` the days where that pays, with the error checked.
        Anything that limits the result is raised as a `FitWarning` and kept in `Fit.warnings`.
        """
        settings = Settings(method, draws, tune, chains, progress, target_accept)
        return _fitted(self, usage, settings, seed, compress, elasticity)


def fit(
    usage: Usage | PartitionedUsage,
    method: str | None = None,
    seed: Seed = None,
    *,
    elasticity: Elasticity = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int = Settings.chains,
    target_accept: float | None = None,
    compress: bool = True,
    progress: bool = True,
) -> Fit[Model]:
    """Fit the `real` model, which is the one for measured usage. With no method it takes "laplace".

    The options are those of `Model.fit`. For the paper's model, use `Model().fit`.
    """
    settings = Settings(method, draws, tune, chains, progress, target_accept)
    return _fitted(Model.read("real"), usage, settings, seed, compress, elasticity)


def _fitted(
    model: Model,
    usage: Usage | PartitionedUsage,
    settings: Settings,
    seed: Seed,
    compress: bool,
    elasticity: Elasticity,
) -> Fit[Model]:
    source = source_of(usage, _NO_USAGE)
    partitions = source if isinstance(source, Partitions) else None
    assume = assumption_for(spec := specification_of(model), elasticity)
    result = assume(judged(methods.estimate(spec, source, settings, seed, compress)))
    for message in result.warnings:
        warnings.warn(message, FitWarning, stacklevel=3)
    return _front(replace(result, partitions=partitions))


def specification_of(model: Model) -> Specification:
    """What the front stands for."""
    if not isinstance(model, Model):
        raise InputError("Give a Model, such as Model() or Model.read(name).")
    return Specification(**{one.name: getattr(model, one.name) for one in fields(Specification)})


def load(path: PathLike) -> Fit[Model]:
    """Open a fit written by `Fit.save`."""
    return _front(saved_fits.read(path))


def _front(result: Result) -> Fit[Model]:
    return Fit(Model(**vars(result.model)), result)
