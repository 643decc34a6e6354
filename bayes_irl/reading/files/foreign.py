"""Text that is not a table, named for what it is."""

import re

from bayes_irl.errors import InputError

_AS_TABLE = "a CSV file with a row for each reading and columns for the customer, date and usage"
_NEMREADER = f"Convert it, as the nemreader package does, to {_AS_TABLE}."
_FORMATS = {
    # Portals often leave out the 100 record that names the version.
    r'\A"?100"?,"?NEM12|^200,\w{10},.*\s+300,\d{8},': (
        "a NEM12 file of interval meter data",
        f"{_NEMREADER} Then choose the channel with --where.",
    ),
    r'\A"?100"?,"?NEM13|\A250,\w{10},\w*,\w*,\w\w,': (
        "a NEM13 file of accumulated meter reads",
        f"Such reads are usually months apart, so ask for interval data. {_NEMREADER}",
    ),
    r"(?s)\A<.*(naesb\.org/espi|<(\w+:)?Interval(Reading|Block)\b)": (
        "Green Button XML",
        "Download the CSV version, which most portals offer beside it, or convert its "
        f"IntervalReading entries to {_AS_TABLE}.",
    ),
    r"(?i)\A<(!doctype html|html|table)\b": (
        "a web page (HTML)",
        "Download the data again, or open it in a spreadsheet and save it as xlsx or CSV.",
    ),
    r"\A<(\?xml|[\w:]+( [^>]*)?>\s*<)": ("XML", f"Convert it to {_AS_TABLE}."),
    r'\A(\[\s*)?\{\s*"[^"]*"\s*:': ("JSON", f"Convert it to {_AS_TABLE}."),
}


def require_table(data: bytes, name: str) -> None:
    start = data[:20_000].decode(errors="ignore").lstrip()
    for pattern, (what, remedy) in _FORMATS.items():
        if re.search(pattern, start, re.MULTILINE):
            raise InputError(f"{name} is {what}, which is not supported. {remedy}")
