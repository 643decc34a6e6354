"""What the first use of `real` spends on compiling, as a ratio to a release's, in one run.

    python -m benchmarks.compiling RELEASE

RELEASE is a folder with a checkout of the other version. Each version fits a small panel, compares
two plans and writes a report, in a fresh process with an empty cache. Figures are seconds of the
processor's time inside Numba's compiler, imports included.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import bayes_irl as bi
from benchmarks.tables import Script, rounded

SCRIPT = Script("compiling", __doc__)
SCRIPT.parser.add_argument("release", type=Path)

PLANS = [("small", 12, 400, 0.4), ("large", 50, 700, 0.5)]

# It runs with one version on the path, so it uses nothing of benchmarks/.
FIRST_USE = """
import json, sys, time, warnings
from numba.core import event

class Clock(event.Listener):
    depth, seconds = 0, 0.0  # compiles nest, so only the outermost are timed

    def on_start(self, _):
        if self.depth == 0:
            self.seconds -= time.process_time()
        self.depth += 1

    def on_end(self, _):
        self.depth -= 1
        if self.depth == 0:
            self.seconds += time.process_time()

warnings.simplefilter("ignore")
clock = Clock()
with event.install_listener("numba:compile", clock):
    import bayes_irl as bi
    plans = [bi.Plan(*terms) for terms in json.loads(sys.argv[1])]
    fit = bi.Model.read("real").fit(bi.read_usage("usage.csv", plans), "map", seed=1)
    fit.report("report.html", fit.compare_plans(plans, progress=False))
print(json.dumps([bi.__file__, clock.seconds]))
"""


def simulate(path):
    policy = bi.Policy(bi.Utility(mu=0.036, beta=0.0025, gamma=0.001, eta=0.33, idle=1.5))
    days = policy.simulate([bi.Plan(*terms) for terms in PLANS], 4, 8, seed=1).to_frame()
    days[["customer", "date", "plan", "usage"]].to_csv(path, index=False)


def measured(checkout, folder):
    with tempfile.TemporaryDirectory() as cache:
        settings = os.environ | {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": cache}
        line = [sys.executable, "-c", FIRST_USE, json.dumps(PLANS)]
        said = subprocess.check_output(line, cwd=folder, env=settings)
    package, seconds = json.loads(said.splitlines()[-1])
    if not Path(package).is_relative_to(checkout):
        raise RuntimeError(f"{checkout} holds no bayes_irl.")
    return seconds


@SCRIPT.study("Work", "Seconds", "The release's", "Times as fast")
def first_use(asked):
    with tempfile.TemporaryDirectory() as folder:
        simulate(Path(folder, "usage.csv"))
        before = measured(asked.release.resolve(), folder)
        now = measured(Path(__file__).resolve().parents[1], folder)
    yield "Compiling on first use", *map(rounded, (now, before, before / now))


if __name__ == "__main__":
    SCRIPT.run()
