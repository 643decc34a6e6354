"""The units that are known, and finding one in a header or a cell."""

import re
from typing import NamedTuple


class Unit(NamedTuple):
    """A unit is `size` * kilo ** `kilo_power` bytes, watt-hours, litres or seconds."""

    measures: str
    size: float
    kilo_power: int = 0


class Rate(NamedTuple):
    """Power or flow: one `amount` every so many `seconds`."""

    amount: str
    seconds: float


# By their spellings, the usual one first.
_EVERYDAY = {
    "bytes byte b octets": Unit("data", 1),
    "kB ko kbyte kilobyte kilobytes": Unit("data", 1, 1),
    "MB mo mbyte megabyte megabytes": Unit("data", 1, 2),
    "GB go gbyte gigabyte gigabytes": Unit("data", 1, 3),
    "TB terabyte terabytes": Unit("data", 1, 4),
    "KiB": Unit("data", 2**10),
    "MiB": Unit("data", 2**20),
    "GiB": Unit("data", 2**30),
    "TiB": Unit("data", 2**40),
    "Wh": Unit("energy", 1),
    "kWh": Unit("energy", 1e3),
    "MWh": Unit("energy", 1e6),
    "litres l litre liter liters": Unit("volume", 1),
    "dl": Unit("volume", 0.1),
    "m3 m³ kl": Unit("volume", 1e3),
    "seconds s sec second": Unit("time", 1),
    "minutes min mins minute": Unit("time", 60),
    "hours h hr hour hrs": Unit("time", 3600),
}
_OTHER = {
    "bits bit": Unit("data", 1 / 8),
    "kbit kilobit kilobits": Unit("data", 1e3 / 8),
    "Mbit megabit megabits": Unit("data", 1e6 / 8),
    "Gbit gigabit gigabits": Unit("data", 1e9 / 8),
    "GWh": Unit("energy", 1e9),
    "MJ": Unit("energy", 1e6 / 3600),
    "GJ": Unit("energy", 1e9 / 3600),
    "ft3 ft³ cf": Unit("volume", 28.316846592),
    "CCF hcf": Unit("volume", 2831.6846592),
    # These convert to no other unit: gallons and therms differ from country to country.
    "gallons gallon gal": Unit("gallons", 1),
    "kgal": Unit("gallons", 1e3),
    "therms therm": Unit("therms", 1),
    "varh": Unit("reactive energy", 1),
    "kvarh": Unit("reactive energy", 1e3),
    "VAh": Unit("apparent energy", 1),
    "kVAh": Unit("apparent energy", 1e3),
}
_RATES = {
    "W watt watts": Rate("Wh", 3600),
    "kW kilowatt kilowatts": Rate("kWh", 3600),
    "MW megawatt megawatts": Rate("MWh", 3600),
    "kvar": Rate("kvarh", 3600),
    "kVA": Rate("kVAh", 3600),
    "bps": Rate("bits", 1),
    "kbps": Rate("kbit", 1),
    "Mbps": Rate("Mbit", 1),
    "Gbps": Rate("Gbit", 1),
    "lpm": Rate("litres", 60),
    "gpm": Rate("gallons", 60),
}
_COUNTS = (
    r"(?i)(call|credit|event|message|page|request|session|text|token|transaction|trip|visit|"
    r"mile|sm)s|km|kg|queries"
)
_SPELLED_OUT = {
    r"kilo[ -]?watt[ -]?(hours?|stunden?|uur)": "kWh",
    r"mega[ -]?watt[ -]?(hours?|stunden?|uur)": "MWh",
    r"watt[ -]?(hours?|stunden?|uur)": "Wh",
    r"\b([km]?w)[ ·.-]h\b": r"\1h",
    r"cubic[ _]met(er|re)s?|m\^3": "m3",
    r"hundred[ _]cubic[ _]feet": "CCF",
    r"cubic[ _]feet": "ft3",
}
_MULTIPLIER = r"(?i)\d{3}|10\^|\b(hundred|thousand|million)s?\b"
_NUMBER_WORDS = {"thousand": 1e3, "k": 1e3, "million": 1e6, "m": 1e6}
_COUNTED = (
    r"(?s)(?P<digits>[1-9]\d{0,2}(?:[,. '’]\d{3})+|[1-9]\d*)?\s*"
    r"(?:(?P<word>(?i:thousand|million)|(?<=\d)[kKM])\s+)?(?P<unit>[^\d\s.,].*)"
)
BRACKET = r"[(\[]([^()\[\]]*)[)\]]"

UNITS = {words.split()[0]: unit for words, unit in (_EVERYDAY | _OTHER).items()}
_RATE_BY_NAME = {words.split()[0]: rate for words, rate in _RATES.items()}
_USUAL = {
    word.casefold(): words.split()[0]
    for words in (*_EVERYDAY, *_OTHER, *_RATES)
    for word in words.split()
}
_EVERYDAY_WORDS = {word.casefold() for words in _EVERYDAY for word in words.split()}


def known(word: str) -> str | None:
    """The usual spelling of a unit, or None if the word is not one."""
    return _USUAL.get(word.casefold()) or _USUAL.get(_abbreviated(word).casefold())


def is_everyday(word: str) -> bool:
    """Whether it is a unit common enough that, in a header, it says that the column is usage."""
    return word.casefold() in _EVERYDAY_WORDS


def _abbreviated(text: str) -> str:
    if len(text) < 3:
        return text
    for pattern, short in _SPELLED_OUT.items():
        text = re.sub(pattern, short, text, flags=re.IGNORECASE)
    return text


def rate(unit: str) -> Rate | None:
    """From such as kW or l/min. None for an amount."""
    amount, _, time = (known(part.strip()) or "" for part in unit.partition("/"))
    if "/" not in unit:
        return _RATE_BY_NAME.get(amount)
    if amount in UNITS and measures(time) == "time":
        return Rate(amount, UNITS[time].size)
    return None


def counted(text: str) -> tuple[float, str]:
    """The count and the unit of such as "1,000 gallons" or "million calls". By default it is 1."""
    found = re.fullmatch(_COUNTED, text)
    if not found or not (found["digits"] or found["word"]):
        return 1.0, text
    count = float(re.sub(r"\D", "", found["digits"] or "1"))
    return count * _NUMBER_WORDS.get((found["word"] or "").casefold(), 1), found["unit"]


def amount_of(written: str) -> str:
    """The unit in which such values add up: GB for "10 GB", and kWh for kW."""
    word = counted(written)[1]
    if flow := rate(word):
        return flow.amount
    return known(word) or word


def measures(unit: str | None) -> str | None:
    found = UNITS.get(known(unit or "") or "")
    return found.measures if found else None


def is_unit(text: str) -> bool:
    return bool(measures(amount_of(text)) or re.fullmatch(_COUNTS, text))


def words_in(header: str) -> list[str]:
    """Split at spaces, punctuation and the capitals of camelCase."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header))


def in_header(header: str) -> str:
    """The unit that a bracket holds, or else a word such as the one in mb_used. "" if none."""
    header = _abbreviated(header[:200])
    for bracket in re.findall(BRACKET, header):
        if unit := _in_bracket(bracket.strip()):
            return unit
    header = re.sub(r"(?i)(?<=put)octets$", " octets", header)  # as in acctinputoctets
    return _among_words(re.sub(BRACKET, " ", header), may_be_time=True)


def in_cell(text: str) -> str:
    """The unit of a label such as "Active import (kW)", or else the text itself."""
    remark = remark_in(text)
    return remark if is_unit(remark) else text


def remark_in(header: str) -> str:
    """What the header's first bracket holds, be it a unit or not."""
    found = re.search(BRACKET, header)
    return found[1].strip() if found else ""


def _in_bracket(text: str) -> str:
    count, word = counted(text)
    if count > 1 and measures(word) == "time":  # the length of an interval, as in (15 min)
        return ""
    if is_unit(text):
        return known(text) or text
    unit = _among_words(text, may_be_time=text.startswith("in "))
    if unit and re.search(_MULTIPLIER, text):  # a unit of its own, which converts to no other
        return text
    return unit


def _among_words(text: str, may_be_time: bool) -> str:
    words = words_in(text.replace("/", " per "))
    times = []
    for place, word in enumerate(words):
        before = words[place - 1].casefold() if place else ""
        after = [following.casefold() for following in words[place + 1 : place + 3]]
        is_watts = word.casefold() == "w" and not after
        unit = known(word) if len(word) > 1 or is_watts or before == "in" else None
        if unit is None:
            continue
        if measures(unit) == "time":
            if may_be_time and before not in ("per", "half") and not before.isdecimal():
                times.append(unit)
        elif after[:1] == ["per"] and rate(flow := f"{unit}/{after[-1]}"):
            return flow
        else:
            return unit
    return times[0] if times else ""
