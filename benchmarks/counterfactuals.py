"""Accuracy and cost of plan comparisons and offers, on simulated data.

python -m benchmarks.counterfactuals [STUDY...]
"""

import tempfile

import numpy as np
from scipy import special, stats

import bayes_irl as bi
from bayes_irl.progress import track
from benchmarks.measure import best_times, in_fresh_process, timed
from benchmarks.tables import Script, count, rounded, span
from tests import plain, recursion
from tests.populations import TRUTH, differing, usage_of

SCRIPT = Script("counterfactuals", __doc__)
POLICY = bi.Policy(bi.Utility(**TRUTH), quota_cap=600)
PLANS = [bi.Plan("basic", 20, 600, 0.55), bi.Plan("small", 12, 400, 0.4)]


def with_truncnorm(q, d, price, rng):
    u = POLICY.utility
    b, c, sd = u.mu + u.gamma * d, u.eta * price, u.beta**-0.5
    total = plain.log_m(b, u.beta, c, q)
    beyond = (b - c) ** 2 / (2 * u.beta) + c * q + special.log_ndtr(((b - c) / u.beta - q) / sd)
    over = rng.random(len(q)) < np.exp(beyond + np.log(sd * np.sqrt(2 * np.pi)) - total) + (q == 0)
    mean, low, high = (b - c * over) / u.beta, q * over, np.where(over, np.inf, q)
    usage = stats.truncnorm.rvs((low - mean) / sd, (high - mean) / sd, mean, sd, random_state=rng)
    return usage * (rng.random(len(q)) > special.expit(u.idle + u.kappa * q - total))


@SCRIPT.study("Million days drawn a second", "Times as fast as `scipy.stats.truncnorm`")
def sampler(_):
    days, rng = POLICY.simulate(PLANS, 5, 200, seed=1).to_frame(), np.random.default_rng(1)
    q, d, price = (days[k].to_numpy(float) for k in ("quota_left", "days_left", "price"))
    times = best_times(
        {
            "ours": lambda: POLICY.sample(q, d, price, seed=rng),
            "truncnorm": lambda: with_truncnorm(q, d, price, rng),
        }
    )
    yield rounded(len(q) / times["ours"] / 1e6), rounded(times["truncnorm"] / times["ours"])


@SCRIPT.study("Fitted on two plans", "Repeats")
def coverage(_):
    third = bi.Plan("third", 16, 500, 0.5)
    truth = third.fee + third.price * recursion.totals(POLICY, third, step=2)["overage"][-1]
    is_covered = []
    for seed in track(range(100), "Repeats"):
        fit = bi.Model().fit(POLICY.simulate(PLANS, 5, 40, seed), "laplace", seed, draws=100)
        found = fit.compare_plans(third, paths=32, seed=seed).iloc[0]
        is_covered.append(found.bill_lower <= truth <= found.bill_upper)
    yield "The 95% interval covers a third plan's bill", count(is_covered)


@SCRIPT.study("Customers", "The designed offer's share of the best gain")
def offers(_):
    """An offer's true gain comes from the recursion; the best is over a grid, at the top fee."""

    def worth(price):
        found = recursion.totals(POLICY, bi.Plan("p", 0, 600, price), step=3)
        return found["log_sum"] / TRUTH["eta"], price * found["overage"] - 0.03 * found["usage"]

    def at(values, quota):
        return np.array([np.interp(quota, np.arange(0, 601, 3), v) for v in values])

    current = PLANS[1]
    now = at(worth(current.price), current.quota) + np.array([-current.fee, current.fee])
    best = max((sum(worth(price)) - now.sum())[134:].max() for price in (0.05, 0.1, 0.2, 0.4))
    for customers in (100, 1000):
        shares = []
        for seed in range(5):
            fit = bi.Model().fit(POLICY.simulate(PLANS, 9, customers, seed), "laplace", seed)
            (offer,) = fit.design_offers(
                fee=(0, 150),
                quota=(402, 600),
                price=(0.05, 0.55),
                unit_cost=0.03,
                current=current,
                seed=seed,
            ).plans
            value, margin = at(worth(offer.price), offer.quota)
            shares.append((value - offer.fee > now[0]) * (offer.fee + margin - now[1]) / best)
        yield f"{customers:,}", span(shares, ".0%")


def _scale(path):
    fit = bi.load(path)
    plans = [bi.Plan(f"plan {k}", 10 + 2 * k, 400 + 22 * k, 0.5) for k in range(10)]
    return timed(fit.compare_plans, plans, by="customer")[1]


def _fit_many(path):
    usage = usage_of(differing(25000, np.random.default_rng(1)), 1, cycles=2, plans=PLANS)
    bi.Model(by="customer").fit(usage, "laplace", 1).save(path)


@SCRIPT.study("Work", "Seconds", "GB")
def scale(_):
    with tempfile.TemporaryDirectory() as folder:
        in_fresh_process(_fit_many, f"{folder}/fit.nc")
        seconds, peak = in_fresh_process(_scale, f"{folder}/fit.nc")
    yield "Comparing 10 plans for each of 25,000 customers", f"{seconds:.0f}", f"{peak:.2f}"


if __name__ == "__main__":
    SCRIPT.run()
