"""The files that several commands write."""

from collections.abc import Sequence

from bayes_irl.api.usage import Usage
from bayes_irl.locations import Location
from bayes_irl.reading.columns.plans import plans_table
from bayes_irl.reading.partitions.stored import Partitions
from bayes_irl.usage.daily import PACK
from bayes_irl.writing.parts import replacing_parts, write_part
from bayes_irl.writing.tables import write_together


def write_simulated(usage: Usage, out: Location, covariates: Sequence[str] = ()) -> None:
    days = usage.to_frame()
    days["day"] = days.groupby(["customer", "cycle"]).cumcount() + 1
    days = days.filter(["customer", "date", "cycle", "day", "plan", "usage", PACK, *covariates])
    write_together(out, {"usage.csv": days, "plans.csv": plans_table(usage.plans)})
    print(f"Wrote usage.csv and plans.csv in {out}.")


def write_parts(usage: Partitions, out: Location) -> None:
    with replacing_parts(out, ["days"], usage.folder) as folder:
        usage.map_parts(lambda part, n: write_part(part.to_frame(), folder / "days", n), "Writing")
