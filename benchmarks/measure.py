"""Timing, memory and effective samples, measured one way for every benchmark."""

import multiprocessing
import platform
import resource
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version

import joblib


def timed(function, *args, **kwargs):
    start = time.perf_counter()
    result = function(*args, **kwargs)
    return result, time.perf_counter() - start


def best_times(functions, rounds=7, least=0.3):
    """Seconds a call, the best of several rounds that take turns, so that drift hits all alike."""
    best = dict.fromkeys(functions, float("inf"))
    for _ in range(rounds):
        for name, function in functions.items():
            function()
            calls, start = 0, time.perf_counter()
            while (spent := time.perf_counter() - start) < least:
                function()
                calls += 1
            best[name] = min(best[name], spent / calls)
    return best


def _with_peak(function, *args):
    warnings.simplefilter("ignore")
    return function(*args), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def in_fresh_process(function, *args):
    """The result, and the process's peak memory in GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *args).result()


def least_ess(posterior):
    from bayes_irl.inference.graph import arviz_versions

    ess = arviz_versions.chain_diagnostics(posterior)["ess_bulk"]
    return min(float(values.min()) for values in ess.values())


def print_machine():
    cores = joblib.cpu_count()
    print(f"{cores} cores, Python {platform.python_version()}, PyMC {version('pymc')}")
