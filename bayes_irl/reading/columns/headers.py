"""What the words of a header mean."""

import re
import unicodedata
from collections.abc import Callable

from bayes_irl.reading.columns import unit_names

_QUANTITIES = [
    group + used + amount
    for group in ("", "lineitem")
    for used in ("usage", "used", "consumed", "consumption")
    for amount in ("amount", "quantity", "qty", "volume", "value")
]
# Headers as `key` spells them. Those after a bar count only if none before it is present.
_SYNONYMS = {
    "customer": "customer customerid customerno customernumber customerkey custid user userid "
    "userkey account accountid accountno accountnumber subscriber subscriberid client clientid "
    "household householdid msisdn kunde kundennummer klant cliente | customername meter meterid "
    "ean mpan pod site id",
    "date": "date datum fecha giorno jour timestamp datetime usagedate sessiondate readingdate "
    "readdate datedereleve vandatum | day time start starttime startdate sessionstart "
    "intervalstart from dag tag",
    "usage": "usage used consumption consumed dailyusage datausage dataused waterusage energyusage "
    "verbrauch verbruik consumo consommation energieconsommee volumeconsomme volume | "
    f"{' '.join(_QUANTITIES)} | energy data traffic amount quantity value reading "
    "meterreading total",
    "plan": "plan planname planid tariff tariffname tarif tarifa rateplan | package product name",
    "segment": "segment customersegment",
    "cycle": "cycle billingcycle cyclenumber",
    "day": "day dayofcycle dayincycle",
    "days_left": "daysleft daysremaining",
    "quota_left": "quotaleft quotaremaining remainingquota allowanceleft remainingallowance",
    "pack": "pack packsize packbought",
    "tiers": "tiers pricetiers",
    "packs": "packs addons addonpacks",
    "block": "block blocksize billingblock",
    "throttled": "throttled throttle throttling",
    "fee": "fee monthlyfee basefee planfee standingcharge grundpreis grundgebuhr | subscription "
    "monthlypay charge fixedcharge basecharge servicecharge supplycharge",
    "fee_per": "feeper feeperiod",
    "quota_per": "quotaper quotaperiod",
    "minimum_per": "minimumper minimumperiod",
    "minimum": "minimum minimumcharge minimumbill minimumspend minimumfee minimumusage mincharge "
    "minbill minspend commitment commit committedspend committedusage minimumcommitment",
    "months": "months cyclemonths billingmonths billfrequency billingfrequency billingperiod "
    "billinginterval billingcycle | frequency interval cycle billing",
    "volume": "volume volumetiers tiersmode tiermode tiertype tiering",
    "rollover": "rollover rollovercycles rollovermonths carryover",
    "prorate": "prorate prorated proration prorata",
    "increment": "increment billingincrement",
    "season": "season",
    "alerts": "alerts alert usagealerts usagealert dataalerts dataalert quotaalerts alertsat "
    "alertat alertthresholds alertthreshold usagealertthresholds usagealertthreshold alertlevels "
    "alertlevel alertspct alertpct alertspercent alertpercent notificationthresholds notifyat",
    "quota": "quota allowance included dataallowance monthlyquota "
    "monthincluded monthlyincluded includedmonth | limit cap data",
    "price": "price overageprice overagerate unitprice | overage rate",
    "days": "days cycledays cyclelength",
    "proposal": "proposal proposalname | scenario scenarioname lineup lineupname option optionname",
    "replaces": "replaces",
    "group": "group arm assignment trialgroup testgroup | treatment treated variant cell",
    "start": "start startdate regdate registrationdate signupdate joindate joined | from",
    "end": "end enddate churndate canceldate leavedate | left to",
    "cycle_day": "cycleday billingday billday cyclestartday billcycleday billingcycleday anchorday "
    "billingdayofmonth anchor anchordate billinganchor cycleanchor billingcycleanchor",
}
TIERS = {role: [set(part.split()) for part in text.split("|")] for role, text in _SYNONYMS.items()}
SLOT = (
    r"(?i)(h|hour )?\d\d?[:.h]\d\d(:\d\d)?( ?[ap]m)?( ?[-–] ?\d\d?[:.h]\d\d( ?[ap]m)?)?|(h|"
    r"hour[ _]?)\d\d?"
)
_LAST_RESORT = "power activepower demand load leistung puissance vermogen valeur waarde wert valor"
_UNIT = (
    r"(usage|consumed|consumption|quantity|pricing|volume|energy|meter|reading|value)?"
    r"(units?(name|code)?|uom|(units?of)?measure(ment)?(unit)?)|(meet)?eenheid|(mass)?einheit|"
    r"unite(demesure)?|unidad(es)?|unita(dimisura)?|enhet|yksikko"
)
_START = "start|started|starting|begin|beginning|from|van|von|beginn|debut|inicio|inizio|desde"
_END = "end|ended|ending|stop|until|till|to|tot|bis|ende|eind|einde|fin|fine|hasta"
_TIME = (
    "date|time|timestamp|stamp|ts|period|interval|hour|datum|tijd|tijdstip|zeit|uhrzeit|zeitpunkt|"
    "zeitstempel|zeitraum|heure|horodate|horodatage|periode|fecha|hora|ora"
)
_BESIDE = (
    "usage|energy|consumption|reading|read|meter|event|session|call|billing|bill|service|slot|"
    "lineitem|charge|acct|local|utc|gmt|of|at|and|de|du"
)


def spelling(header: str) -> str:
    """Without case, accents, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKD", header).casefold())


def words(header: str) -> set[str]:
    return {spelling(word) for word in unit_names.words_in(header[:200])}


def without_brackets(header: str) -> str:
    return re.sub(unit_names.BRACKET, " ", header[:200])


def key(header: str, is_unit: Callable[[str], object] = unit_names.is_everyday) -> str:
    """The spelling without a unit. A header that is nothing but a unit names usage."""
    found = unit_names.words_in(unicodedata.normalize("NFC", without_brackets(header)))
    rest = [
        w
        for w in found
        if not is_unit(w) and w.casefold() not in ("per", "usd", "eur", "gbp", "cents")
    ]
    if found and found[-1].casefold() == "per":  # as in fee_per
        rest.append("per")
    if rest and rest[-1] == "in":  # as in "usage in MB"
        rest.pop()
    if found and not rest and spelling(header) != "hour":  # which is the hour of the day
        return "amount"
    return spelling("".join(rest))


def may_name_usage(header: str) -> bool:
    """For when no header is a synonym: such as power, or a synonym with a rarer unit."""
    return key(header, unit_names.known) in set(_LAST_RESORT.split()).union(*TIERS["usage"])


def names_unit(header: str) -> bool:
    return bool(re.fullmatch(_UNIT, spelling(without_brackets(header))))


def names_time(header: str) -> bool:
    """Whether it says when and nothing else, as "Start Interval Date/Time" does."""
    text = spelling(without_brackets(header))
    if len(text) > 40 or not re.fullmatch(f"({_START}|{_END}|{_TIME}|{_BESIDE})+", text):
        return False
    return bool(re.search(_TIME, text) or edge(header))


def names_first_day(header: str) -> bool:
    """Whether it says from when a row applies, as "Valid from" and "Effective date" do."""
    is_start = re.search("effective|since|^(gultig)?ab$|vanaf|ingang", spelling(header))
    return edge(header) == "start" or bool(is_start and edge(header) is None)


def names_last_day(header: str) -> bool:
    """Whether it says up to when a row applies, as "Valid to" and "Expiry date" do."""
    return edge(header) == "end" or bool(re.search("expir|^valid(to|until|thr)", spelling(header)))


def names_billing_period(header: str) -> bool:
    """Whether it is of the bill that a row is on, and not of the row."""
    return bool(re.search("bill|invoice", spelling(header)))


def without_edge(header: str) -> str:
    """The same for the two ends of one interval."""
    return re.sub("start|begin|from|end|stop|until|to", "", spelling(header))


def edge(header: str) -> str | None:
    """Which end of an interval the header names, if any: "start" or "end"."""
    spelled = spelling(without_brackets(header))[:40]
    other = f"({_TIME}|{_BESIDE})*"
    for name, forms in ("start", _START), ("end", _END):
        if words(header) & set(forms.split("|")):
            return name
        if re.fullmatch(f"{other}({forms}){other}", spelled):
            return name
    return None
