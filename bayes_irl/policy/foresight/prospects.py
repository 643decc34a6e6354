"""What a planner expects of the rest of the cycle, and the grid on which its value is worked out.

Later days have today's tariff, and their own quota left and days left. Everything else is taken to
stay at an ordinary value, so that one table serves many days.
"""

from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Places, Values
from bayes_irl.errors import InputError
from bayes_irl.policy.density import Density, Natural
from bayes_irl.policy.family import Family
from bayes_irl.policy.kernel.rows import CURVATURE, FURTHER, KINK, SLOPE
from bayes_irl.usage import habit
from bayes_irl.usage.state import Pack, State, Tier

MAX_DAYS_AHEAD = 366
# The features that a planner foresees. Each multiplies a part that stays the same.
FACTORS = ("1", "days_left", "log_days_left", "quota_held", "pack_share")
_ORDINARY = {"weekend": 2 / 7}  # and 0 for any other covariate
# A level of usage is rounded so that days can share a table: more roughly if it moves every day.
_LEVELS_AN_OCTAVE = {habit.SETTLED: 12, "usual_usage": 3}

_MONTH = 30  # days, whose usage sets the grid's spacing
_GAP = 0.5  # between points, in sds of the usage that would take up what is left
_STEEPEST = 9.0  # how many times finer a steep price or a hard cap makes the spacing
_POINTS_A_MONTH = 400  # at most, for the steadiest customers
_LEAST_POINTS, _MOST_POINTS = 4, 1500


class Prospects(NamedTuple):
    """Entry c adds coefficient terms[c] × its feature × factor factors[c] to row rows[c]."""

    terms: Places
    rows: Places
    factors: Places
    features: Floats  # (prospects, options, entries)
    offset: Floats  # (prospects, options, natural parameters and the log weight)
    pack_sizes: Floats  # (prospects, options)
    stage_ends: Floats  # (prospects, stages): 0 for the quota, then the overage at each tier
    tail_knots: Floats  # (prospects, tails)
    quota_cap: Floats  # (prospects,)


class Grids(NamedTuple):
    """By table, and then by days left from 0."""

    spacing: Floats
    counts: Places  # points in each stage
    starts: Places  # among the values


def circumstances(family: Family, state: State) -> list[Values]:
    """All that a day's prospect depends on, as arrays that broadcast."""
    packs = state.packs if state.choice is None else state.choice.among
    if state.tiers and packs and np.any(np.isfinite(state.tiers[0].start) & (packs[0].size > 0)):
        raise InputError(
            "Foresight allows for tiers or for packs, but not for both on one plan. Leave one of "
            "them out, or use a foresight of 0."
        )
    cap: Values | None = family.quota_cap
    if cap is None:  # then κ sees any finite quota in full, and an unlimited one as 0
        finite = np.isfinite(state.quota_left)
        bought = sum(np.max(pack.size) for pack in packs) * np.max(state.days_left, initial=0)
        cap = finite * (np.max(state.quota_left, where=finite, initial=0) + bought)
    throttled = 0.0 if state.throttled is None else state.throttled
    terms = [number for pair in (*state.tiers, *packs) for number in pair]
    return [state.price, throttled, cap, _usual_level(family, state), *terms]


def _usual_level(family: Family, state: State) -> Values:
    """The customer's level over their record or, if they have none, so far."""
    if habit.SETTLED not in family.columns:
        return 0.0
    column = next((name for name in _LEVELS_AN_OCTAVE if name in state.columns), None)
    if column is None:
        raise InputError(
            "A planner expects recent usage to stay at the customer's usual level. Give that as "
            "the column 'usual_usage': the mean of their earlier days with any usage."
        )
    with np.errstate(divide="ignore"):
        steps = np.round(_LEVELS_AN_OCTAVE[column] * np.log2(state.columns[column]))
    level: Floats = np.exp2(steps / _LEVELS_AN_OCTAVE[column])
    return level


def prospects_of(family: Family, known: Floats, tiers: int) -> Prospects:
    """From `circumstances`, a row for each prospect, of states with so many tiers."""
    price, throttled, cap, usual, *terms = known.T
    pairs = list(zip(terms[::2], terms[1::2], strict=True))
    held: dict[str, Values] = {column: _ORDINARY.get(column, 0.0) for column in family.columns}
    held |= dict.fromkeys(habit.COLUMNS, usual) | dict.fromkeys(FACTORS, 1.0)
    for of_the_plan in ("throttled", "pack_size", "price"):
        held.pop(of_the_plan, None)
    state = State(
        quota_left=0.0,
        days_left=1.0,
        price=price,
        throttled=throttled,
        tiers=tuple(Tier(*pair) for pair in pairs[:tiers]),
        packs=tuple(Pack(*pair) for pair in pairs[tiers:]),
        held=held,
    )
    options = [state.with_pack(option) for option in range(1 + len(state.packs))]

    def stacked(columns: list[Values]) -> Floats:
        shaped = [np.broadcast_to(column, len(known)) for column in columns]
        return np.array(shaped, float).reshape(len(columns), len(known)).T.copy()

    contributions = [family.contributions(option) for option in options]
    columns = [family.terms[one.term].column for one in contributions[0]]
    offsets = [family.offset(option) for option in options]
    knots = family.knots(state)
    return Prospects(
        terms=np.array([one.term for one in contributions[0]]),
        rows=np.array([one.row for one in contributions[0]]),
        factors=np.array([FACTORS.index(name) if name in FACTORS else 0 for name in columns]),
        features=np.stack([stacked([one.feature for one in own]) for own in contributions], 1),
        offset=np.stack([stacked([*own.rows, own.weight]) for own in offsets], 1),
        pack_sizes=stacked([option.pack_size for option in options]),
        stage_ends=stacked(knots[: 1 + tiers]),
        tail_knots=stacked(knots[1 + tiers :]),
        quota_cap=cap.copy(),
    )


def grids_for(
    prospects: Prospects,
    which: Places,
    coefficients: Floats,
    horizon: int,
    most_left: Values = np.inf,
) -> Grids:
    """For table t, of coefficients[t] under prospect which[t]. Each one starts at 0.

    A grid reaches to where the value is flat, or just past `most_left` if that is less.
    """
    parts = coefficients[:, prospects.terms] * prospects.features[which, 0]
    stages = prospects.stage_ends.shape[1]

    def natural_with(days_left: Floats) -> Floats:
        """Shaped (rows, tables, days), with no pack and no quota."""
        factors = [1.0, days_left, np.log(days_left), 0.0, 0.0]
        natural = prospects.offset[which, 0].T[:-1, :, None].repeat(len(days_left), axis=2)
        for part, row, factor in zip(parts.T, prospects.rows, prospects.factors, strict=True):
            if row < len(natural):
                natural[row] += part[:, None] * factors[factor]
        return natural

    with np.errstate(all="ignore"):
        spacing = _spacing(natural_with(np.array([1.0, _MONTH])), stages)
        unlimited: list[Values] = [np.inf] * stages
        knots = [*unlimited, *prospects.tail_knots[which].T[..., None]]
        free = Density(Natural.from_rows(natural_with(np.arange(1.0, horizon))), knots)
        reads_quota = parts[:, prospects.factors == FACTORS.index("quota_held")].any(axis=1)
        flat_from = _most_usage(free) + (reads_quota * prospects.quota_cap[which])[:, None]
        reach = np.fmin(flat_from, np.reshape(most_left, (-1, 1)))
        points = np.ceil(np.sqrt(reach / spacing[:, None])) + 2
    counts = np.nan_to_num(points).clip(_LEAST_POINTS, _MOST_POINTS).astype(np.int64)
    counts = np.pad(counts, [(0, 0), (1, 0)], constant_values=_LEAST_POINTS)
    return Grids(spacing, counts, stages * (counts.cumsum(axis=1) - counts))


def _spacing(natural: Floats, stages: int) -> Floats:
    """In half octaves, so that it stands still as the coefficients move."""
    slope, curvature = natural[SLOPE], natural[CURVATURE]
    rate = np.sqrt(slope**2 + 4 * curvature)  # about a day's mean usage over its variance
    mean = np.nan_to_num(2 / (rate - slope), posinf=0).max(axis=1)
    kinks = np.abs([natural[KINK], *natural[FURTHER : FURTHER + stages - 1]]).sum(axis=0)
    steepness = np.where(rate > 0, np.clip(kinks / 2, rate, _STEEPEST * rate), kinks)
    spacing = np.maximum(_GAP**2 / 4 / steepness.max(axis=1), _MONTH * mean / _POINTS_A_MONTH**2)
    rounded: Floats = np.exp2(np.round(2 * np.log2(spacing)) / 2)
    return np.where((rounded > 0) & (rounded < np.inf), rounded, 1.0)


def _most_usage(free: Density) -> Floats:
    """More than the last 1, 2, … days would use if usage were free. Days are on the last axis."""
    day = free.active().moments()
    variance = np.maximum(day.square - day.usage**2, 0)
    spread = 4 * np.sqrt(variance.cumsum(axis=1)) + 6 * np.sqrt(variance)
    most: Floats = np.nan_to_num(day.usage.cumsum(axis=1) + spread, nan=np.inf)
    return most


def whole_days(days_left: Values) -> Places:
    """Days left as a planner counts them: from 1 to the limit."""
    if np.max(days_left, initial=0) > MAX_DAYS_AHEAD:
        raise InputError(
            f"Foresight looks at most {MAX_DAYS_AHEAD} days ahead, and here "
            f"{np.max(days_left):,.0f} are left. Use shorter cycles, or a foresight of 0."
        )
    days: Places = np.maximum(np.rint(days_left), 1).astype(np.int64)
    return days
