"""The speed of a policy for each customer, on simulated customers with 9 cycles each.

    python -m benchmarks.hierarchy_speed PART...

`plain` gives NUTS's ESS a second beside plain PyMC and NumPyro, and `laplace` that method's cost at
two sizes. Each fit has a fresh process.
"""

import argparse

import numpy as np
import xarray as xr

import bayes_irl as bi
from bayes_irl.api.fit import result_of
from bayes_irl.api.usage import states_of
from benchmarks.measure import in_fresh_process, least_ess, print_machine, timed
from tests import plain
from tests.populations import TRUTH, differing, usage_of

SHORT = {"draws": 150, "tune": 150, "chains": 2}  # the plain models would take hours otherwise
FEW = 10  # customers, for them


def population(customers):
    return usage_of(differing(customers, np.random.default_rng(1)), 1)


def our_fit(customers, method, options):
    model, usage = bi.Model(by="customer"), population(customers)
    found, seconds = timed(model.fit, usage, method, 1, progress=False, **options)
    posterior = result_of(found).groups["posterior"]
    return seconds, least_ess(posterior[list(TRUTH)]) if method == "nuts" else None


def plain_log_likelihood(own, usage, xp, log_ndtr):
    """`own` has a row for each customer, in the paper's scaled basis and with β in logarithms."""
    frame, customer = usage.to_frame(), states_of(usage).customer
    scale = np.abs(plain.features(frame).mean(axis=0))
    x = [(xp.exp(own[:, k]) if k == 1 else own[:, k])[customer] / scale[k] for k in range(6)]
    return plain.log_likelihood(frame, None, xp, log_ndtr)(x).sum()


def plain_pymc():
    """With independent non-centred effects. Gives the seconds and the least ESS of the means."""
    import nutpie
    import pymc as pm
    import pytensor.tensor as pt

    from bayes_irl.inference.graph import arviz_versions

    def run(usage):
        with pm.Model() as model:
            mean, sd = pm.Normal("mean", 0, 2, shape=6), pm.HalfNormal("sd", 1, shape=6)
            own = mean + sd * pm.Normal("z", shape=(FEW, 6))
            pm.Potential("usage", plain_log_likelihood(own, usage, pt, plain.pytensor_log_ndtr))
        return nutpie.sample(nutpie.compile_pymc_model(model), seed=1, progress_bar=False, **SHORT)

    trace, seconds = timed(run, population(FEW))
    return seconds, least_ess(arviz_versions.group(trace, "posterior")[["mean"]])


def plain_numpyro():
    """The same model."""
    import numpyro

    numpyro.set_host_device_count(SHORT["chains"])
    numpyro.enable_x64()
    import jax
    from numpyro.distributions import HalfNormal, Normal

    usage = population(FEW)

    def model():
        mean = numpyro.sample("mean", Normal(0, 2).expand([6]))
        sd = numpyro.sample("sd", HalfNormal(1).expand([6]))
        own = mean + sd * numpyro.sample("z", Normal().expand([FEW, 6]))
        log_ndtr = jax.scipy.special.log_ndtr
        numpyro.factor("usage", plain_log_likelihood(own, usage, jax.numpy, log_ndtr))

    def run():
        chains = numpyro.infer.MCMC(
            numpyro.infer.NUTS(model, init_strategy=numpyro.infer.init_to_uniform(radius=1)),
            num_warmup=SHORT["tune"],
            num_samples=SHORT["draws"],
            num_chains=SHORT["chains"],
            progress_bar=False,
        )
        chains.run(jax.random.key(1))
        return np.asarray(chains.get_samples(group_by_chain=True)["mean"])

    draws, seconds = timed(run)
    return seconds, least_ess(xr.Dataset({"mean": (("chain", "draw", "term"), draws)}))


def beside_plain_models():
    (seconds, ess), _ = in_fresh_process(our_fit, FEW, "nuts", SHORT)
    print(f"bayes_irl: {seconds:.0f} s, ESS {ess:.0f}, {ess / seconds:.1f} a second", flush=True)
    for baseline in (plain_pymc, plain_numpyro):
        (slow, few), _ = in_fresh_process(baseline)
        ratio = ess / seconds / (few / slow)
        print(f"{baseline.__name__}: {slow:.0f} s, ESS {few:.0f}; ours {ratio:.0f}×", flush=True)


def laplace():
    for customers in (1000, 10000):
        (seconds, _), peak = in_fresh_process(our_fit, customers, "laplace", {})
        print(f"laplace, {customers:,} customers: {seconds:.0f} s, {peak:.2f} GB", flush=True)


PARTS = {"plain": beside_plain_models, "laplace": laplace}

if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="+", choices=list(PARTS))
    arguments = parser.parse_args()
    print_machine()
    for part in arguments.parts:
        PARTS[part]()
