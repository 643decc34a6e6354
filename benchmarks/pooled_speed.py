"""The pooled model on 1,000 simulated cycles, beside plain PyMC with nutpie and NumPyro.

    python -m benchmarks.pooled_speed [STUDY...]

All three use 4 chains of 400 tuning steps and 1,000 draws, each in a fresh process. The plain
models autodifferentiate the textbook closed form in the paper's scaled basis, with the reference's
normaliser computed beforehand. Ours is not compressed. Times cover the whole call, but not imports.
"""

import os
import tempfile

import numpy as np

from bayes_irl.api.model import specification_of
from bayes_irl.api.usage import states_of
from benchmarks.measure import best_times, in_fresh_process, least_ess, timed
from benchmarks.tables import Script, rounded

SCRIPT = Script("pooled_speed", __doc__)
SAMPLING = {"draws": 1000, "tune": 400, "chains": 4}


def simulated(days):
    from bayes_irl.api.policy import PAPER_PLAN, PAPER_POLICY

    return PAPER_POLICY.simulate(PAPER_PLAN, cycles=10, customers=-(-days // 300), seed=1)


def setting(days=30_000):
    import bayes_irl as bi
    from tests import plain

    usage = simulated(days)
    scale = np.abs(plain.features(usage.to_frame()).mean(axis=0)[:5])
    return bi.Model.read("paper"), usage, scale


def plain_model(spec, usage, scale):
    import pymc as pm
    import pytensor.tensor as pt

    from tests import plain

    by_day = plain.log_likelihood(usage.to_frame(), spec.reference, pt, plain.pytensor_log_ndtr)
    with pm.Model() as model:
        free = pm.Normal("free", 0, 10, shape=4)
        curvature = pm.HalfNormal("curvature", 10, initval=1)
        theta = pt.concatenate([free[:1], curvature[None], free[1:]])
        pm.Potential("usage", by_day(theta / scale - [0, spec.reference.beta, 0, 0, 0]).sum())
    return model


def plain_gradients(*given):
    import pytensor

    model = plain_model(*given)
    point, logp, functions = [np.full(4, 0.3), np.array(0.0)], model.logp(), {}
    outputs = [logp, *pytensor.grad(logp, model.value_vars)]
    modes = {"Numba": "NUMBA", "C": "CVM" if pytensor.__version__ >= "3" else "FAST_RUN"}
    for backend, mode in modes.items():
        compiled = pytensor.function(model.value_vars, outputs, mode=mode)
        functions[backend] = lambda f=compiled: f(*point)
    return functions


def per_row():
    from bayes_irl.inference.graph import nuts, ops, pooled
    from bayes_irl.inference.paper.problem import Problem

    spec, usage, scale = setting()
    ours, size = nuts.log_density_and_gradient(
        pooled.pooled_model(Problem(specification_of(spec), states_of(usage)), ops.as_shared)
    )
    functions = {"bayes_irl": lambda: ours(np.zeros(size)), **plain_gradients(spec, usage, scale)}
    return {name: 1e9 * seconds / len(usage) for name, seconds in best_times(functions).items()}


def ours(cache=None):
    if cache:
        os.environ.update(NUMBA_CACHE_DIR=cache, PYTENSOR_FLAGS=f"base_compiledir={cache}")
    import nutpie  # noqa: F401
    import pymc  # noqa: F401

    (spec, usage, _), loading = timed(setting)  # a cold run compiles the kernel here
    fit, seconds = timed(spec.fit, usage, seed=1, compress=False, progress=False, **SAMPLING)
    return fit.summary().ess_bulk.min(), seconds + loading


def plain_pymc(days=30_000):
    """The least ESS, the seconds and the number of gradients."""
    import nutpie

    from bayes_irl.inference.graph import arviz_versions

    given = setting(days)

    def run():
        compiled = nutpie.compile_pymc_model(plain_model(*given))
        return nutpie.sample(compiled, seed=1, progress_bar=False, **SAMPLING)

    trace, seconds = timed(run)
    steps = sum(
        arviz_versions.group(trace, f"{w}sample_stats")["n_steps"].sum() for w in ("", "warmup_")
    )
    return (
        least_ess(arviz_versions.group(trace, "posterior")[["free", "curvature"]]),
        seconds,
        int(steps),
    )


def plain_numpyro():
    import numpyro

    numpyro.set_host_device_count(SAMPLING["chains"])
    numpyro.enable_x64()
    import jax
    import xarray as xr
    from numpyro.distributions import HalfNormal, Normal

    from tests import plain

    spec, usage, scale = setting()
    xp = jax.numpy
    by_day = plain.log_likelihood(usage.to_frame(), spec.reference, xp, jax.scipy.special.log_ndtr)

    def model():
        free = numpyro.sample("free", Normal(0, 10).expand([4]))
        theta = xp.insert(free, 1, numpyro.sample("curvature", HalfNormal(10)))
        x = theta / scale - np.array([0, spec.reference.beta, 0, 0, 0])
        numpyro.factor("usage", by_day(x).sum())

    def run():
        chains = numpyro.infer.MCMC(
            numpyro.infer.NUTS(model, init_strategy=numpyro.infer.init_to_uniform(radius=1)),
            num_warmup=SAMPLING["tune"],
            num_samples=SAMPLING["draws"],
            num_chains=SAMPLING["chains"],
            progress_bar=False,
        )
        chains.run(jax.random.key(1))
        return {k: np.asarray(v) for k, v in chains.get_samples(group_by_chain=True).items()}

    draws, seconds = timed(run)
    dims = ("chain", "draw", "term")
    return least_ess(xr.Dataset({k: (dims[: v.ndim], v) for k, v in draws.items()})), seconds


@SCRIPT.study("Nanoseconds a day", "Plain PyTensor with C, times as long", "With Numba")
def gradient(_):
    costs, _ = in_fresh_process(per_row)
    cost = costs["bayes_irl"]
    yield rounded(cost), rounded(costs["C"] / cost), rounded(costs["Numba"] / cost)


@SCRIPT.study("Sampler", "Seconds", "ESS", "ESS a second", "GB")
def samplers(_):
    with tempfile.TemporaryDirectory() as cache:
        runs = {
            "`bayes_irl`, first use, which compiles": (ours, cache),
            "`bayes_irl`": (ours, cache),
            "Plain PyMC with nutpie": (plain_pymc,),
            "NumPyro": (plain_numpyro,),
        }
        for name, run in runs.items():
            (ess, seconds, *_), peak = in_fresh_process(*run)
            yield name, f"{seconds:.0f}", f"{ess:,.0f}", rounded(ess / seconds), f"{peak:.2f}"


if __name__ == "__main__":
    SCRIPT.run()
