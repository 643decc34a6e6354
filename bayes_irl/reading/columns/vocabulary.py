"""Words by which exports mark rows that are not a customer's plain usage."""

import re
import unicodedata

from bayes_irl.reading.columns import headers, unit_names

EXPORT = "export or generation"
TOTAL = "totals"
TELEPHONY = {"calls", "messages", "data"}
# What a value says that its row measures. The first that fits counts.
_THINGS = {
    EXPORT: r"export\w*|inject\w*|iniezione|inyeccion|generat\w*|feed ?in|teruglever\w*|opwek\w*|"
    r"einspeis\w*|erzeug\w*|immess\w*|excedente\w*|surplus|produ[ck](tion|tie|ed|cion)|"
    r"returned|2 8 \d",
    "reactive energy": r"reactive|reactief|blind\w+|kvarh?",
    "gas": r"gas|gaz|aardgas|erdgas",
    "water": r"water|wasser|eau|agua",
    "heat": r"heat|warmte|fernwarme",
    "electricity": r"ele[ck]tri\w*|elec|strom|stroom",
    "import": r"import\w*|offtake|afname|bezug|netzbezug|levering|soutirage|prelevement|"
    r"consum\w*|consomm\w*|verbr(auch|uik)|delivered|1 8 \d",
    "messages": r"sms|mms|texts?|messag(es?|ing)",
    "calls": r"voice|calls?",
    "data": r"data|gprs|internet",
    TOTAL: r"^(sub ?|grand )?(totals?|totaal|gesamt|summe)$",
}
# Parts of one quantity, which do add up.
_PARTS = (
    r"(on|off|mid|semi|super|part|partial)? ?peak|super|shoulder|day|night|weekend|weekday|high|"
    r"low|normal|standard|rate|tariff?|tarief|dag|nacht|dal|piek|normaal|hoog|laag|tag|ht|nt|hp|hc|"
    r"heures|pleines|creuses|punta|llano|valle|[tfp] ?[1-6]|up(load|link)?|down(load|link)?|"
    r"ul|dl|rx|tx|(in|e)gress|morning|afternoon|evening|am|pm"
)
_INVALID = (
    r"(in|not |non ?)valid\w*|ongeldig|ungultig|faulty|corrupt(ed)?|no data|"
    r"(data|reading|value) (invalid|missing)|missing (data|reading|value)"
)
_POOR = r"bad|error|err|fail(ed|ure)?|fault|rejected|missing|void|suspect|null|n"
_OF_QUALITY = r"qualit|kwaliteit|valid|(read(ing)?|meter|data|value)(status|flag)"

_REVERSAL = r"revers(al|ed)|negat(ion|ed)|storno|storniert|refund(ed)?|chargeback|voided"
_CHARGE = (
    rf"{_REVERSAL}|fees?|credit|tax(es)?|vat|discount|rebate|adjustment|purchase|rounding|"
    r"subscription|rental|recurring|gutschrift|gebuhr"
)

_OF_REGISTER = {
    *("register", "obis", "suffix", "commodity", "fuel", "utility", "measurand", "metric"),
    *("telwerk", "zahlwerk", "registre"),
}
_OF_KIND = {
    *(
        "type",
        "kind",
        "category",
        "class",
        "description",
        "service",
        "channel",
        "direction",
        "flow",
    ),
    *("stream", "measure", "measurement", "typ", "art", "soort", "richting", "richtung", "tipo"),
}
_OF_PLACE = {
    *("app", "application", "appliance", "browser", "cell", "circuit", "country", "device"),
    *("domain", "host", "instance", "ip", "line", "location", "meter", "mpan", "msisdn"),
    *("network", "os", "phase", "platform", "project", "protocol", "region", "resource"),
    *("roaming", "room", "serial", "server", "sim", "site", "technology", "tower", "zone"),
}


def _plain(value: str) -> str:
    """Its words, without case or accents."""
    bare = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", value[:200]))
    return " ".join(unit_names.words_in(bare)).casefold()


def thing(value: str) -> str | None:
    text = _plain(value)
    return next(
        (name for name, forms in _THINGS.items() if re.search(rf"\b({forms})\b", text)), None
    )


def is_export_of_energy(value: str) -> bool:
    """By words that mean something else in other trades."""
    return bool(re.search(r"\b(received|solar|pv|out|outgoing|outflow|reverse)\b", _plain(value)))


def is_import(value: str) -> bool:
    return thing(value) == "import" or bool(re.search(r"\bE1\b", value))  # Australia's suffix


def are_parts_of_one(values: list[str]) -> bool:
    """Whether they differ only as "Offtake Day" and "Offtake Night" do."""
    return len({" ".join(re.sub(rf"\b({_PARTS})\b", " ", _plain(v)).split()) for v in values}) == 1


def is_invalid(header: str, value: str, is_metered: bool) -> bool:
    """A session's status may be "failed" and its usage real. A meter's may not."""
    name, text = headers.spelling(header), _plain(value)
    if re.fullmatch(r"(is)?(invalid|faulty)(flag)?", name):
        return text in ("true", "yes", "y", "1")
    if re.fullmatch(r"(is)?valid(flag)?", name) and text in ("false", "no", "0"):
        return True
    is_status = bool(re.search("status|flag|state", name))
    if re.search(_OF_QUALITY, name) or (is_metered and is_status):
        means_no = text == "n" and "qualit" not in name  # of quality, N marks a null reading
        return bool(re.fullmatch(f"({_INVALID}).*|{_POOR}", text)) and not means_no
    return bool(re.fullmatch(_INVALID, text))


def is_charge(header: str, value: str) -> bool:
    """Whether the value says that its row is money, as "RIFee" and "Refund of a call" do."""
    text = _plain(re.sub(r"(?<=[A-Z])(?=[A-Z][a-z])", " ", value))
    name = headers.spelling(header)
    if re.fullmatch(rf"is({_CHARGE})|({_REVERSAL})(flag)?", name):
        return text in ("true", "yes", "y", "1")
    if not names_kind(header) or re.search("pay|card|customer|account|plan", name):
        return bool(re.fullmatch(_REVERSAL, text))
    return bool(re.fullmatch(rf"(.* )?({_CHARGE})( (note|charge|(of|for) .*))?", text))


def says_usage(value: str) -> bool:
    return bool(re.search(r"\b(usage|consumption)( based)?$", _plain(value)))


def names_register(header: str) -> bool:
    return bool(headers.words(header) & _OF_REGISTER) or headers.names_unit(header)


def names_kind(header: str) -> bool:
    ends_in_type = headers.spelling(header).endswith("type")
    return names_register(header) or ends_in_type or bool(headers.words(header) & _OF_KIND)


def names_place(header: str) -> bool:
    """Whether it says where or on what usage arose, so that its rows are of one kind."""
    found = headers.words(header) | {re.sub("(id|name)$", "", headers.spelling(header))}
    is_of_meter = bool(found & {"meter", "line"}) and names_kind(header)
    return bool(found & _OF_PLACE) and not is_of_meter and not names_register(header)
