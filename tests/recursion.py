"""Expected totals of a cycle by backward recursion over a grid of the quota left."""

import numpy as np

from tests import plain


def totals(policy, plan, step=1.0, largest=300.0, days=None):
    """Usage, overage, run_out, reward and log_sum, each as a function of quota left 0, step, ..."""
    u, ref, price = policy.utility, policy.reference, plan.price
    q = np.arange(0, plan.quota + step / 2, step)[:, None]
    # Two Gauss points in each cell of usage; the quota left then falls between grid points.
    a = (np.arange(0, largest, step)[:, None] + step * (0.5 + np.array([-1, 1]) / 12**0.5)).ravel()
    over, ahead = np.maximum(a - q, 0), np.zeros((5, len(q)))
    for d in range(1, (days or plan.days) + 1):
        reward = (u.mu + u.gamma * d) * a - u.beta * a**2 / 2 - u.eta * price * over
        idle_reward = u.kappa * q[:, 0]
        weight, idle = step / 2 * np.exp(reward), np.exp(idle_reward + u.idle)
        if ref is not None:
            slope, kink = ref.mu + ref.gamma * d, ref.eta * price
            exponent = slope * a - ref.beta * a**2 / 2 - kink * over
            weight *= (1 - ref.nu) * np.exp(exponent - plain.log_m(slope, ref.beta, kink, q))
            idle *= ref.nu
        z = idle + weight.sum(axis=1)
        today = [a + 0 * q, over, (a > q) & (q > 0), reward, 0 * over]
        left = np.maximum(q - a, 0)
        later = np.array([np.interp(left, q[:, 0], values) for values in ahead])
        # Just above zero, running out is still to come: unlike the others, that chance jumps there.
        above_zero = np.r_[2 * ahead[2, 1] - ahead[2, 2], ahead[2, 1:]]
        later[2] = np.where(left > 0, np.interp(left, q[:, 0], above_zero), 0)
        ahead = ((weight * (today + later)).sum(axis=2) + idle * ahead) / z
        ahead[3] += idle * idle_reward / z
        ahead[4] += np.log(z)
    return dict(zip(("usage", "overage", "run_out", "reward", "log_sum"), ahead, strict=True))
