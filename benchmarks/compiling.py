"""What the first use of `real` spends on compiling, as a ratio to a release's, in one run.

    python -m benchmarks.compiling RELEASE

RELEASE is a folder with a checkout of the other version. Each version fits a small panel, compares
two plans and writes a report, in a fresh process with an empty cache. Figures are seconds of the
processor's time: inside Numba's compiler, imports included, and for the whole process.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

PLANS = [("small", 12, 400, 0.4), ("large", 50, 700, 0.5)]


def simulate(path):
    import bayes_irl as bi

    policy = bi.Policy(bi.Utility(mu=0.036, beta=0.0025, gamma=0.001, eta=0.33, idle=1.5))
    days = policy.simulate([bi.Plan(*terms) for terms in PLANS], 4, 8, seed=1).to_frame()
    days[["customer", "date", "plan", "usage"]].to_csv(path, index=False)


def first_use():
    """Run in the folder that holds usage.csv, with one version on the path."""
    from numba.core import event

    marks = []

    class Clock(event.Listener):
        """Compiles nest, so only the outermost are timed."""

        depth = 0

        def on_start(self, _):
            marks.extend([] if self.depth else [-time.process_time()])
            self.depth += 1

        def on_end(self, _):
            self.depth -= 1
            marks.extend([] if self.depth else [time.process_time()])

    warnings.simplefilter("ignore")
    with event.install_listener("numba:compile", Clock()):
        import bayes_irl as bi

        plans = [bi.Plan(*terms) for terms in PLANS]
        fit = bi.Model.read("real").fit(bi.read_usage("usage.csv", plans), "map", seed=1)
        fit.report("report.html", fit.compare_plans(plans, progress=False))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    figures = {"compiling": sum(marks), "whole": time.process_time(), "peak": peak}
    print(json.dumps({"package": bi.__file__, **figures}))


def measured(checkout, folder):
    with tempfile.TemporaryDirectory() as cache:
        settings = os.environ | {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": cache}
        script = f"import runpy; runpy.run_path({__file__!r})['first_use']()"
        said = subprocess.check_output([sys.executable, "-c", script], cwd=folder, env=settings)
    figures = json.loads(said.splitlines()[-1])
    if not Path(figures["package"]).is_relative_to(checkout):
        raise RuntimeError(f"{checkout} holds no bayes_irl.")
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path)
    checkouts = {"release": parser.parse_args().release, "this": Path(__file__).parents[1]}
    with tempfile.TemporaryDirectory() as folder:
        simulate(Path(folder, "usage.csv"))
        runs = {name: measured(path.resolve(), folder) for name, path in checkouts.items()}
    for name, run in runs.items():
        print(f"{name:8} {run['compiling']:.1f} s of {run['whole']:.1f} s, {run['peak']:.2f} GB")
    print(f"ratio    {runs['this']['compiling'] / runs['release']['compiling']:.2f}")


if __name__ == "__main__":
    main()
