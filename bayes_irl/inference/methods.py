"""From a specification and data to a posterior, by its family's estimator."""

from dataclasses import replace
from importlib import metadata

from bayes_irl import __version__
from bayes_irl.errors import numerical_failures
from bayes_irl.inference.estimator import Estimator, Source
from bayes_irl.inference.paper.estimator import PaperEstimator
from bayes_irl.inference.real.estimator import RealEstimator
from bayes_irl.inference.result import Result, Settings
from bayes_irl.inference.specification import Specification
from bayes_irl.reading.partitions.stored import Partitions
from bayes_irl.seeds import Seed, generator, repeatable
from bayes_irl.threads import one_blas_thread

_ESTIMATORS: dict[str, Estimator] = {"paper": PaperEstimator(), "real": RealEstimator()}
_LIBRARIES = ("pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy")


def estimator_of(spec: Specification) -> Estimator:
    return _ESTIMATORS[spec.choice.name]


@numerical_failures()
@one_blas_thread()
def estimate(
    spec: Specification, source: Source, settings: Settings, seed: Seed, compress: bool = True
) -> Result:
    """It has no verdicts yet: it counts as converged, and has no warnings."""
    usage = source.sample if isinstance(source, Partitions) else source
    estimator, seed = estimator_of(spec), repeatable(seed)
    spec, method = spec.for_usage(usage), settings.method or estimator.default_method
    settings = replace(settings, method=method)
    (groups, diagnostics), is_from_sample = estimator.fit(
        spec, source, settings, generator(seed), compress
    )
    if is_from_sample:
        diagnostics["from_sample"] = True
    versions = {"bayes_irl": __version__} | {name: metadata.version(name) for name in _LIBRARIES}
    return Result(spec, usage, method, seed, True, (), diagnostics, versions, groups)
