"""The hour that comes twice when the clocks go back."""

import numpy as np
import pandas as pd

from bayes_irl.arrays import Mask, Places
from bayes_irl.reading.columns.dates import Moments
from bayes_irl.reading.days.records import Records

# Between them, these have the rules of Europe, North America, Australia and New Zealand.
_ZONES = (
    "Europe/London",
    "Europe/Berlin",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
)


def excused(records: Records, repeats: Places, moments: Moments, zone: str | None) -> Mask:
    """Which of these repeats a change of the clocks explains, in `zone` or else in a usual one.

    It must explain all of that customer's repeats on that day, and a time comes only twice.
    """
    found = np.zeros(len(repeats), bool)
    if moments.seconds is None or moments.offset is not None or not len(repeats):
        return found
    local = moments.instants(records.row[repeats]).astype(np.int64)
    frame = pd.DataFrame(
        {"customer": records.customer[repeats], "day": records.time[repeats], "local": local}
    )
    day = frame.groupby(["customer", "day"]).ngroup().to_numpy()
    places, distinct = pd.factorize(local)
    for name in [zone] if zone else _ZONES:
        for back in 0, 1:  # the end of an interval is a second past it
            stamps = pd.DatetimeIndex((distinct - back).view("datetime64[s]"))
            twice = stamps.tz_localize(name, ambiguous="NaT", nonexistent="shift_forward").isna()
            unexplained = np.bincount(day, ~twice[places])
            found |= unexplained[day] == 0
    return found & ~frame.assign(usage=records.usage[repeats]).duplicated().to_numpy()
