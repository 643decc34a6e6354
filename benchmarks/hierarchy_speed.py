"""Convergence, speed and memory of by="customer", on simulated customers with 9 cycles each.

Name the parts to run: converge, baseline, large, scaling. Each fit has a fresh process, and times
cover the whole call, with the kernel compiled; the first NUTS fit of each size compiles its graph.
"""

import sys

import numpy as np

import bayes_irl as bi
from bayes_irl.api.fit import result_of
from bayes_irl.api.usage import states_of
from bayes_irl.inference.result import population_parameters
from benchmarks.heterogeneity import accuracy
from benchmarks.measure import in_fresh_process, least_ess, print_machine, timed
from tests import plain
from tests.populations import TRUTH, differing, sized, usage_of

SHORT = {"draws": 150, "tune": 150, "chains": 2}  # the plain model would take hours otherwise
PATIENCE = 1800  # seconds, after which the plain model is stopped


def population(customers, differ=True):
    return usage_of(
        differing(customers, np.random.default_rng(1)) if differ else sized(np.ones(customers)), 1
    )


def fit(customers, method, differ=True, sampling=None):
    model = bi.Model(by="customer")
    found, seconds = timed(
        model.fit, population(customers, differ), method, 1, progress=False, **sampling or {}
    )
    ess = (
        least_ess(population_parameters(result_of(found).groups["posterior"])[list(TRUTH)])
        if method == "nuts"
        else None
    )
    health = dict(found.diagnostics)
    if differ and customers == 200:
        health["coverage"] = (
            accuracy(found, differing(customers, np.random.default_rng(1)))
            .coverage.round(3)
            .to_dict()
        )
    return seconds, found.summary().loc[list(TRUTH)], health, ess


def plain_pymc(customers, patience=PATIENCE):
    """Independent non-centred effects on the coefficients in the paper's scaled basis.

    Gives the seconds and the least ESS, which is None if the run was stopped.
    """
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt

    from bayes_irl.inference.graph import arviz_versions

    usage = population(customers)
    frame = usage.to_frame()
    scale = np.abs(plain.features(frame).mean(axis=0))

    def run():
        with pm.Model() as model:
            mean, sd = pm.Normal("mean", 0, 2, shape=6), pm.HalfNormal("sd", 1, shape=6)
            own = mean + sd * pm.Normal("z", shape=(customers, 6))
            x = [
                (pt.exp(own[:, k]) if k == 1 else own[:, k])[states_of(usage).customer] / scale[k]
                for k in range(6)
            ]
            pm.Potential(
                "usage", plain.log_likelihood(frame, None, pt, plain.pytensor_log_ndtr)(x).sum()
            )
        compiled = nutpie.compile_pymc_model(model)
        sampler = nutpie.sample(compiled, seed=1, progress_bar=False, blocking=False, **SHORT)
        try:
            return sampler.wait(timeout=patience)
        except TimeoutError:
            sampler.cancel()
            return None

    trace, seconds = timed(run)
    if trace is None:
        return patience, None
    return seconds, least_ess(arviz_versions.group(trace, "posterior")[["mean"]])


def nuts_and_laplace(customers, differ=True):
    (slow, exact, health, _), peak = in_fresh_process(fit, customers, "nuts", differ)
    (fast, rough, own, _), _ = in_fresh_process(fit, customers, "laplace", differ)
    apart = (abs(rough["mean"] - exact["mean"]) / exact.sd).max()
    print(
        f"{customers} {'differing' if differ else 'identical'}: nuts {slow:.0f} s, {peak:.2f} GB, "
        f"R-hat {health['r_hat']:.3f}, ESS {health['ess']:.0f}, {health['divergences']} "
        "divergences; "
        f"laplace {fast:.1f} s ({slow / fast:.0f}×), means within {apart:.2f} sd "
        f"(its own estimate {own['mean_error']:.2f})",
        flush=True,
    )
    if "coverage" in health:
        print(f"  coverage: nuts {health['coverage']}, laplace {own['coverage']}", flush=True)


def main(parts):
    print_machine()
    in_fresh_process(
        fit, 5, "nuts", True, {"draws": 20, "tune": 30, "chains": 2}
    )  # warms the caches
    if "converge" in parts:
        nuts_and_laplace(200)
        nuts_and_laplace(200, differ=False)
    if "scaling" in parts:
        (few, *_), _ = in_fresh_process(fit, 1000, "laplace")
        (many, *_), peak = in_fresh_process(fit, 10000, "laplace")
        print(
            f"laplace: 1,000 in {few:.1f} s, 10,000 in {many:.0f} s ({many / few:.1f}×), "
            f"{peak:.2f} GB",
            flush=True,
        )
    if "large" in parts:
        nuts_and_laplace(1000)
    if "baseline" in parts:
        (seconds, _, _, ess), _ = in_fresh_process(fit, 200, "nuts", True, SHORT)
        print(f"bayes_irl {seconds:.0f} s, least ESS of the means {ess:.0f}", flush=True)
        (slow, few), _ = in_fresh_process(plain_pymc, 200)
        if few is None:
            draws = SHORT["draws"] * SHORT["chains"]
            few = draws * np.log10(draws)
            print("plain PyMC was stopped, and is credited with the most ESS that ArviZ can give")
        ratio = ess / seconds / (few / slow)
        print(f"plain PyMC {slow:.0f} s, ESS {few:.0f}: ours gives {ratio:.0f}× as many a second")


if __name__ == "__main__":
    main(sys.argv[1:] or ["converge", "scaling", "large", "baseline"])
