"""Tables of the value, kept for as long as there is room.

Pricing asks about the same customers on every day of a cycle, and on many plans. A table depends on
the coefficients and the prices, but not on the quota or the fee, so it is worked out once.
"""

import threading
from typing import NamedTuple

import numpy as np

from bayes_irl.arrays import Floats, Places
from bayes_irl.policy.family import Family
from bayes_irl.policy.foresight.kernel.recursion import fill_tables
from bayes_irl.policy.foresight.prospects import Grids, grids_for, prospects_of
from bayes_irl.threads import cores

_ROOM = 2**24  # values for each core. Memory is taken only as they are written.
_DAYS_AT_A_TIME = 31


class Tables(NamedTuple):
    values: Floats
    grids: Grids
    places: Places  # of each row that was asked for, among the grids


class _Kind(NamedTuple):
    """What the rows of one shelf have in common."""

    family: Family
    tiers: int
    width: int


class _Shelf:
    """Tables are only ever added, so those handed out stay valid."""

    def __init__(self, kind: _Kind, horizon: int, room: int) -> None:
        self.kind, self.horizon = kind, horizon
        self.values, self.used = np.empty(room), 0
        most = room // (4 * horizon)  # as no grid has fewer points
        self.grids = Grids(np.empty(most), *np.empty((2, most, horizon), np.int64))
        self.places: dict[bytes, int] = {}
        self.reserved = 0
        self.lock = threading.Lock()

    def add(self, keys: list[bytes]) -> int:
        """Work out these rows' tables. Returns 0, or the room they need if there is too little."""
        family, tiers, width = self.kind
        rows = np.frombuffer(b"".join(keys)).reshape(len(keys), width)
        coefficients, known = np.hsplit(rows, [len(family.terms) + 1])
        prospects, which = prospects_of(family, known, tiers), np.arange(len(keys))
        grids = grids_for(prospects, which, coefficients, self.horizon)
        sizes = (1 + tiers) * grids.counts.sum(axis=1)
        needed = int(sizes.sum())
        with self.lock:
            start, first = self.used, self.reserved
            if start + needed > len(self.values):
                return needed
            self.used, self.reserved = start + needed, first + len(keys)
        grids = grids._replace(starts=grids.starts + (start + sizes.cumsum() - sizes)[:, None])
        fill_tables(self.values, grids, prospects, which, np.ascontiguousarray(coefficients))
        for kept, new in zip(self.grids, grids, strict=True):
            kept[first : first + len(keys)] = new
        self.places.update(zip(keys, range(first, first + len(keys)), strict=True))
        return 0


_in_use: list[_Shelf] = []  # the latest one


def tables_for(family: Family, rows: Floats, tiers: int, days_left: int) -> Tables:
    """Each row holds the coefficients, δ and the `circumstances` of states with these tiers."""
    kind = _Kind(family, tiers, rows.shape[1])
    keys = np.ascontiguousarray(rows).view(f"V{rows.itemsize * kind.width}").ravel().tolist()
    distinct = dict.fromkeys(keys)
    horizon = -(-days_left // _DAYS_AT_A_TIME) * _DAYS_AT_A_TIME
    shelf = next((own for own in _in_use if own.kind == kind and own.horizon >= horizon), None)
    room = _ROOM * cores()
    while True:
        if shelf is None:
            shelf = _Shelf(kind, horizon, room)
            _in_use[:] = [shelf]
        missing = [key for key in distinct if key not in shelf.places]
        if not missing or not (needed := shelf.add(missing)):
            break
        shelf, room = None, max(room, 2 * cores() * needed)
    return Tables(
        shelf.values, shelf.grids, np.array([shelf.places[key] for key in keys], np.int64)
    )
