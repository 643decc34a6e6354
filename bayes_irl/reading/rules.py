"""The choices that settle what a table leaves open. The command line is built from them."""

import codecs
import zoneinfo
from dataclasses import dataclass, field, fields
from typing import Any

from bayes_irl.errors import InputError, require_choice, require_number


def _option(text: str, *choices: str | int, default: str | int | None = None) -> Any:
    """A dataclass field with its help text and, if they are limited, its allowed values."""
    return field(default=default, metadata={"help": text, "choices": choices})


def _repeated(text: str, kind: type) -> Any:
    """The same for an option that takes one value or several."""
    return field(default=(), metadata={"help": f"{text}; repeat as needed", "kind": kind})


@dataclass(frozen=True)
class Rules:
    negative: str = _option(
        "rows of negative usage; net takes them off the rows that they correct",
        *("error", "drop", "zero", "net"),
        default="error",
    )
    missing: str | None = _option(
        "a day without a row: zero if nothing was used, or skip if its usage is not known and is "
        "to be estimated (default: as the file shows)",
        "skip",
        "zero",
    )
    uncertain: str = _option(
        "whether fits use days after a missing day in their cycle", "keep", "drop", default="keep"
    )
    outside: str = _option(
        "usage before a customer's start or after their end", "keep", "drop", default="keep"
    )
    past_cap: str = _option(
        "days that use more than a hard cap leaves", "error", "drop", default="error"
    )
    duplicates: str | None = _option("rows that repeat another exactly", "keep", "drop")
    readings: str | None = _option(
        "whether values are amounts used, a running count, amounts of one day however far apart, "
        "or amounts to spread over the days from each row's start to its end",
        *("usage", "cumulative", "daily", "spread"),
    )
    id_case: str | None = _option(
        "ids that differ only in case: keep them apart, or put all in lower case", "keep", "lower"
    )
    stamps: str | None = _option("which end of its interval a row's time marks", "start", "end")
    date_order: str | None = _option("for dates that could be read two ways", "dmy", "mdy", "ymd")
    timezone: str | None = _option(
        "whose days to use for times with an offset, such as Europe/Madrid"
    )
    decimal: str | None = _option(
        "the decimal mark, for numbers that could be read two ways", "point", "comma"
    )
    unit: str | None = _option("the unit of usage, such as MB or kWh, if the table does not say")
    currency: str | None = _option("a label for money, such as EUR, if the plans do not say")
    kilo: int = _option("MB in a GB, and so on", 1000, 1024, default=1000)
    encoding: str | None = _option("of text files that are not Unicode, such as cp1250")
    sheet: str | None = _option("the sheet of a workbook that holds the usage")
    table: str | None = _option("which of a file's stacked tables to read: a number, or all")
    ignore: tuple[str, ...] = _repeated(
        "a column of the plans, prices or customers that has no bearing on the bill", str
    )
    increment: tuple[float, ...] = _repeated(
        "an increment to which some later plan rounds each record, in the usage's unit", float
    )

    @classmethod
    def of(cls, options: dict[str, Any]) -> "Rules":
        for name in options:
            require_choice("An option for reading", name, [option.name for option in fields(cls)])
        return cls(**options)

    def __post_init__(self) -> None:
        if isinstance(self.table, int):
            object.__setattr__(self, "table", str(self.table))
        for name in ("ignore", "increment"):
            given = getattr(self, name)
            object.__setattr__(
                self, name, tuple(given if isinstance(given, list | tuple) else [given])
            )
        for increment in self.increment:
            require_number("increment", increment, least=0)
        if not all(isinstance(header, str) for header in self.ignore):
            raise InputError(f"ignore must name columns by their headers, not {self.ignore!r}.")
        for option in (option for option in fields(self) if "choices" in option.metadata):
            value, choices = getattr(self, option.name), option.metadata["choices"]
            if value != option.default and choices and value not in choices:
                raise InputError(
                    f"{option.name} must be one of {', '.join(map(str, choices))}; got {value!r}."
                )
            if not choices and not isinstance(value, str | None):
                raise InputError(f"{option.name} must be a name, not {value!r}.")
        try:
            if self.encoding:
                codecs.encode("", self.encoding).decode(self.encoding)
            if self.timezone:
                zoneinfo.ZoneInfo(self.timezone)
        except (LookupError, ValueError, TypeError, AttributeError, OSError) as error:
            raise InputError(f"That encoding or time zone is not known ({error}).") from None


def option(name: str, values: str) -> str:
    """How a message names an option, for both kinds of user."""
    return f"--{name.replace('_', '-')} {values} ({name}= in Python)"
