"""The speed of a policy for each customer, on simulated customers with 9 cycles each and on water.

    python -m benchmarks.hierarchy_speed PART... [--release FOLDER] [--water FOLDER]

`nuts` times whole calls to convergence beside another version of the package: --release is the
folder of its source, as from `git worktree add ../release c0b963c`. That version is stopped at
--patience times our time. `plain` gives the ESS a second beside plain PyMC and NumPyro, and
`laplace` its cost at two sizes. Each fit has a fresh process, and the kernels are already compiled.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import bayes_irl as bi
from bayes_irl.api.fit import result_of
from bayes_irl.api.usage import states_of
from benchmarks import water
from benchmarks.measure import in_fresh_process, least_ess, print_machine, timed
from tests import plain
from tests.populations import TRUTH, differing, sized, usage_of

SHORT = {"draws": 150, "tune": 150, "chains": 2}  # the plain models would take hours otherwise
FEW = 10  # customers, for them

# One fit by whichever version is on the path, through the public interface alone.
FIT = """
import json, resource, sys, time, warnings
import bayes_irl as bi
warnings.simplefilter("ignore")
path, preset, plan, options = json.loads(sys.argv[1])
model = bi.Model.read(preset) if preset else bi.Model(by="customer")
usage = bi.read_usage(path, bi.Plan(*plan))
print(flush=True)
start = time.perf_counter()
fit = model.fit(usage, "nuts", 1, progress=False, **options)
found = {"seconds": time.perf_counter() - start, "converged": fit.converged}
found["GB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
found |= {key: fit.diagnostics[key] for key in ("r_hat", "ess", "divergences", "draws")}
print(json.dumps({key: round(value, 3) for key, value in found.items()}))
"""


def population(customers, differ=True):
    table = differing(customers, np.random.default_rng(1)) if differ else sized(np.ones(customers))
    return usage_of(table, 1)


def by_version(source, usage, preset, patience=None, **options):
    """What FIT prints, or None if it was stopped."""
    (plan,) = usage.plans
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/usage.parquet"
        usage.to_frame()[["customer", "date", "usage"]].to_parquet(path)
        given = json.dumps([path, preset, [plan.name, plan.fee, plan.quota, plan.price], options])
        environment = os.environ | {"PYTHONPATH": str(source.resolve())}
        command = [sys.executable, "-c", FIT, given]
        with subprocess.Popen(
            command, cwd=folder, env=environment, stdout=subprocess.PIPE
        ) as child:
            child.stdout.readline()  # the data are read
            try:
                child.wait(patience)
            except subprocess.TimeoutExpired:
                child.kill()
                return None
            return json.loads(child.stdout.read())


def beside_a_release(asked):
    ours = Path(__file__).parents[1]
    for source in filter(None, (ours, asked.release)):  # warms the caches
        by_version(source, population(5), "customers", draws=10, tune=20, chains=2)
    for name in asked.panels:
        usage = water.read(asked.water) if name == "water" else population(int(name))
        preset = "customers" if name == "water" else None
        now = by_version(ours, usage, preset)
        print(f"{name}: {now}", flush=True)
        if asked.release is None:
            continue
        before = by_version(asked.release, usage, preset, asked.patience * now["seconds"])
        if before is None:
            print(f"  the release was stopped at {asked.patience:g} times as long", flush=True)
        else:
            print(f"  the release: {before}, {before['seconds'] / now['seconds']:.1f}×", flush=True)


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


def beside_plain_models(_):
    (seconds, ess), _ = in_fresh_process(our_fit, FEW, "nuts", SHORT)
    print(f"bayes_irl: {seconds:.0f} s, ESS {ess:.0f}, {ess / seconds:.1f} a second", flush=True)
    for baseline in (plain_pymc, plain_numpyro):
        (slow, few), _ = in_fresh_process(baseline)
        ratio = ess / seconds / (few / slow)
        print(f"{baseline.__name__}: {slow:.0f} s, ESS {few:.0f}; ours {ratio:.0f}×", flush=True)


def laplace(_):
    for customers in (1000, 10000):
        (seconds, _), peak = in_fresh_process(our_fit, customers, "laplace", {})
        print(f"laplace, {customers:,} customers: {seconds:.0f} s, {peak:.2f} GB", flush=True)


PARTS = {"nuts": beside_a_release, "plain": beside_plain_models, "laplace": laplace}

if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="+", choices=list(PARTS))
    parser.add_argument("--release", type=Path)
    parser.add_argument("--water", type=Path)
    parser.add_argument("--panels", nargs="+", default=["100", "1000", "water"])
    parser.add_argument("--patience", type=float, default=10.0)
    arguments = parser.parse_args()
    print_machine()
    for part in arguments.parts:
        PARTS[part](arguments)
