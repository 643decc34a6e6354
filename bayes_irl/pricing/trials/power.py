"""What a trial would show: customers' outcomes in either group, as a projection has them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from bayes_irl.arrays import Floats
from bayes_irl.errors import numerical_failures
from bayes_irl.pricing.projection.run import Projector
from bayes_irl.pricing.projection.sketch import some_of
from bayes_irl.pricing.projection.sums import FIGURES, Accounts
from bayes_irl.pricing.trials import estimates
from bayes_irl.threads import in_threads, one_blas_thread
from bayes_irl.usage.future import Future

_SIMULATED = 2000  # customers
_MOST = 10**8  # customers, past which an effect is as good as none
_TOLD = [FIGURES.index(name) for name in ("revenue", "usage", "left")]


class Outcomes(NamedTuple):
    """Totals over trials of several lengths, with and without the treatment.

    The first two are shaped (views, groups, lengths, outcomes, draws, customers). `present` is
    shaped (views, draws, customers): whether they have not left before the start.
    """

    expected: Floats
    fallen: Floats
    present: Floats
    fell_present: Floats
    ids: pd.Index

    @classmethod
    @numerical_failures()
    @one_blas_thread()
    def of(
        cls, projector: Projector, start: int, ends: Sequence[int], progress: bool
    ) -> "Outcomes":
        """Of a sample, for the cycles that open from the time `start` and before each end."""
        stayers, job = projector.stayers()
        sample = some_of(stayers, _SIMULATED)
        replaying = sample.replaying()

        def of_view(accounts: Accounts) -> tuple[Floats, Floats]:
            starts = accounts.customers.cycles.starts
            is_before, first = (
                starts < start,
                (starts < start).sum(axis=1).clip(max=starts.shape[1] - 1),
            )
            in_trial = 1.0 * (~is_before & (starts < np.array(ends)[:, None, None]))
            totals = []
            for line_up in job.line_ups.values():
                figures, present = accounts.by_cycle(line_up)
                present = present[..., np.arange(len(first)), first]
                own = np.einsum("kodct,lct->klodc", figures[:, _TOLD], in_trial)
                left_before = (figures[:, _TOLD[-1]] * is_before).sum(axis=-1)
                own[:, :, -1] += (left_before - (1 - present))[:, None]
                totals.append(own)
            return np.stack(totals, axis=1), present

        def of_batch(batch: tuple[Future, bool]) -> tuple[Floats, ...]:
            by_view = zip(*map(of_view, job.accounts(replaying, *batch)), strict=True)
            totals, present = (np.stack(own, axis=1) for own in by_view)
            return *totals, *present

        batches = list(job.batches(sample))
        parts = zip(*in_threads(of_batch, batches, "Projecting" if progress else None), strict=True)
        expected, fallen, present, fell_present = (np.concatenate(own, axis=-1) for own in parts)
        ids = pd.Index(np.concatenate([future.record.ids for future, _ in batches]))
        return cls(expected, fallen, present, fell_present, ids)

    def means(self, length: int, outcome: int) -> Floats:
        """Shaped (views, groups, draws)."""
        totals = self.expected[:, :, length, outcome].sum(axis=-1)
        return np.asarray(totals / self.present.sum(axis=-1)[:, None].clip(1e-9))

    def power_curve(
        self, length: int, outcome: int, covariates: Floats | None, share: float
    ) -> "PowerCurve":
        """With whatever the record leaves open allowed for. Churn takes no `covariates`."""
        variances = None
        if covariates is not None:
            fallen, is_there = self.fallen[-1, :, length, outcome], self.fell_present[-1] > 0.5
            by_draw = [
                _residual_variances(fallen[:, draw, kept], covariates[kept])
                for draw, kept in enumerate(is_there)
            ]
            variances = np.stack(by_draw, axis=-1)
        staying = float(self.present[-1].mean())
        return PowerCurve(
            self.means(length, outcome)[-1], variances, staying * np.array([1 - share, share])
        )


def _residual_variances(outcomes: Floats, covariates: Floats) -> Floats:
    """By the number of covariates that are used, from none, and by group."""
    found = []
    for count in range(covariates.shape[1] + 1):
        design = np.column_stack([np.ones(len(covariates)), covariates[:, :count]])
        residuals = outcomes.T - design @ np.linalg.lstsq(design, outcomes.T, rcond=None)[0]
        found.append((residuals**2).sum(axis=0) / max(len(design) - count - 1, 1))
    return np.array(found)


@dataclass(frozen=True)
class PowerCurve:
    """Of one outcome over one length. Arrays end with the groups and the draws.

    `variances` are by the number of covariates, or None for a share. `shares` are those of the
    assigned who start in each group.
    """

    means: Floats
    variances: Floats | None
    shares: Floats

    def power(self, size: float) -> float:
        """The chance of a significant read-out with so many customers, over all the draws."""
        se, critical = self._errors(size)
        ratio = (self.means[1] - self.means[0]) / se
        return float((special.ndtr(ratio - critical) + special.ndtr(-ratio - critical)).mean())

    def needed(self, power: float, least: int) -> float:
        """The fewest customers who give this power. It is infinite if the effect may be none."""
        if self.power(least) >= power:
            return least
        if self.power(_MOST) < power:
            return np.inf
        log_size = optimize.brentq(lambda x: self.power(np.exp(x)) - power, *np.log([least, _MOST]))
        return float(np.ceil(np.exp(log_size)))

    def detectable(self, power: float, size: int) -> float:
        """The least effect that so many customers show with this power."""
        se, critical = self._errors(size)
        return float((critical + special.ndtri(power)) * np.sqrt((se**2).mean()))

    def _errors(self, size: float) -> tuple[Floats, float]:
        """The standard error by draw, and the multiple of it that is significant."""
        sizes, count = (size * self.shares).clip(3), 0
        if self.variances is None:
            variance = estimates.variance_of_shares(self.means.clip(0, 1) * sizes[:, None], sizes)
        else:
            count = min(estimates.most_covariates(sizes.min()), len(self.variances) - 1)
            of_residuals = self.variances[count]
            # Each slope is estimated, and the groups share the error of that.
            of_means = of_residuals * ((1 + count / 2 / (sizes - count - 2)) / sizes)[:, None]
            variance = estimates.variance_of_a_difference(of_means, of_residuals, sizes)
        critical = stats.t.isf(estimates.LEVEL / 2, estimates.freedom(sizes, count))
        least = 1e-9 * np.abs(self.means).max() or 1e-300
        return np.sqrt(variance).clip(least), float(critical)
