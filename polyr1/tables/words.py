"""The vocabulary of tables: words that hint at the role of a column or a row."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from polyr1.support.arrays import Vector
from polyr1.tables.cells import CURRENCY, TableCell

# English, German, French, Spanish, Italian, Dutch and Portuguese, without accents.
MONTHS = re.findall(
    r"\w+",
    """january february march april may june july august september october november december
    januar janner februar marz mrz maerz mai juni juli oktober dezember janvier fevrier mars avril
    juin juillet aout septembre octobre novembre decembre enero febrero marzo abril mayo junio julio
    agosto septiembre octubre noviembre diciembre gennaio febbraio aprile maggio giugno luglio
    settembre ottobre dicembre januari februari maart mrt mei augustus janeiro fevereiro marco maio
    junho julho setembro outubro novembro dezembro""",
)
WEEKDAYS = "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"
YEAR = r"(1[6-9]|2[01])[0-9]{2}"
PERIODS = {
    "quarter": re.compile(
        rf"({YEAR}\W?)?((q|qtr|quarter)\W?[1-4]|[1-4](st|nd|rd|th)? ?(q|qtr|quarter))(\W*\d+)?"
    ),
    "year": re.compile(rf"(x|y|fy ?)?{YEAR}(\.0|[*a-z]| ?[(\[].*)?"),
    "date": re.compile(rf"{YEAR}[-/m]\d\d?([-/]\d\d?.*)?|\d\d?[-/.]\d\d?[-/.]\d+|\d\d?/{YEAR}"),
}

ROW_NUMBER = re.compile(
    r"|#|unnamed: 0|\.\.\.1|_*index(_level_0__)?|idx|row ?_?(names?|no|num|number|id)|no\.?|nr\.?"
    r"|(.*[ _.])?(u?u?id|key)|id[ _].*|obs|observation|record|serial|s\.? ?no\.?"
)
NOTE = re.compile(
    r"(foot)?notes?|comments?|remarks?|description|memo|flags?|status|source|units?|currency"
)
LABEL = re.compile(
    r"(.*[ _.])?(year|yr|month|quarter|week|day|weekday|hour|date|period|season|id|code|zip|no|nr"
    r"|name|label|group|site|shop|store|branch|station|region|country|state|city|product|item|user"
    r"|subject|patient|sample|sensor|channel|batch|block|plot|trial|run|rep|replicate|row|col"
    r"|shelf|bin|slot|position|floor|room|layer|lane|well|category|class|type|grade|plant|line"
    r"|column|index|jahr|monat|annee|mois|ano|mes|lat|latitude|lon|lng|longitude|.+[ _.]number)"
    r"( ?\(.*\)|[\\/].+)?"
)
# These may be measured or chosen. They count as labels where they are sorted in the first column.
SCALE = re.compile(
    r"(time|t|age|days|weeks|dose|wavelength|frequency|depth|distance|rank)([ _]?[(\[_].*)?"
)
POSITION = re.compile(r"[ijklmn]|(i|idx|ind|index|mode|dim|axis|level)[ _]?[0-9ijkl]+")
AUTOMATIC = re.compile(r"(v|x|var|col|column|field|c|f|unnamed:)?[ _]?[0-9]+|[a-z]")
UNIT = re.compile(
    rf"[(\[].*[)\]]|(in|per) .*|.*({CURRENCY.lower()}|[%‰°²³µμ]).*|\w{{1,4}}/\w{{1,4}}|'?000'?s?"
    r"|1,?000s|(thousand|million|billion|unit|count|piece|person|dollar|euro|pound|tonne|ton"
    r"|lit(re|er)|met(re|er)|gram|second|minute|hour|day)s?( .*)?|percent|pcs|ppm|ppb|deg ?[cf]"
    r"|[kmcn]?[gml]|[kmgt]?wh?|[hkm]?pa|[km]?[jv]|t|s|ms|h|min|ha|lbs?|m[23]|m?mol|mn|bn|k"
)
CAPTION = re.compile(
    r"(data )?(sources?|(foot)?notes?|quelle|fuente|fonte|credits?|remarks?)( ?:.*|)"
    r"|(©|copyright|\*+ ?[a-z]|data from|last updated|updated:|retrieved|generated|```).*"
)

SUM = re.compile(
    r"(.*\W)?((sub|grand)?tota(l|ls|le|ux|al)|(zwischen|gesamt)?summe|(ins)?gesamt\w*)(\W.*)?"
    r"|sum( .*)?|somme|suma|σ|∑|合计|合計|总计|小计|小計|итого|всего"
)
# Every match of SUM contains one of these, which are far quicker to search for.
SUM_STEMS = "tota", "sum", "somme", "gesamt", "σ", "∑", "计", "計", "ого", "его"
SUMMARY = re.compile(
    r"all( .*)?|\(all\)|overall|annual|(full |whole )?year(ly)?|ytd|both( sexes)?|combined|world"
    r"|(.* )?(average|mean|avg\.?)( .*)?|mittel(wert)?|moyenne"
)
STATISTIC = re.compile(
    r"min(imum)?|max(imum)?|median|range|count|s\.?d\.?|std?\.? ?(dev\.?)?|standard deviation"
    r"|variance|(.* )?(share|change|growth)( .*)?|%.*|percent(age)?( .*)?"
)
HALF = re.compile(r"h[12]|fy")


def folded(cell: TableCell) -> str:
    """Return a cell in lower case, without accents or runs of spaces."""
    if (text := str(cell)[:200]).isascii():
        return " ".join(text.lower().split())
    letters = unicodedata.normalize("NFKD", text)
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).casefold().split())


def matches(pattern: re.Pattern[str], cell: TableCell) -> bool:
    """Return whether a cell matches a pattern, whatever its case. "shopID" is "shop ID"."""
    spaced = re.sub(r"(?<=[a-z])(?=I[Dd]$)", " ", str(cell))
    return pattern.fullmatch(folded(spaced)) is not None


def sums_among(labels: Sequence[TableCell]) -> list[int]:
    """Return the places of the labels that say "total" or the like."""
    try:
        joined = "\0".join(labels).lower()
    except TypeError:
        joined = "\0".join(map(str, labels)).lower()
    stems = [stem for stem in SUM_STEMS if stem in joined]
    if not stems:
        return []
    hits = (k for k, label in enumerate(labels) if any(s in str(label).lower() for s in stems))
    return [k for k in hits if matches(SUM, labels[k])]


def period(cell: TableCell) -> str:
    """Return "month", "quarter", "year", "date" or "weekday" if the cell names one, or else ""."""
    return _period(folded(cell))


@lru_cache(maxsize=4096)
def _period(text: str) -> str:
    if named := re.fullmatch(r"(?:\d{4}\W)?([a-z]{3,})\.?(\W*\d{2,4})?", text):
        for kind, names in ("month", MONTHS), ("weekday", WEEKDAYS):
            if any(name.startswith(named[1]) for name in names):
                return kind
    return next((kind for kind, pattern in PERIODS.items() if pattern.fullmatch(text)), "")


def series(headings: Sequence[TableCell]) -> list[int]:
    """Return the places of the largest family of headings, such as months, or rep1, rep2, ...

    >>> series(["shop", "Jan", "Feb", "March", "Total"]), series(["shop", "tea", "coffee"])
    ([1, 2, 3], [])
    """
    families = [_family(heading) for heading in headings]
    family, count = (Counter(filter(None, families)).most_common(1) or [("", 0)])[0]
    return [k for k, each in enumerate(families) if each == family and count > 1]


def _family(cell: TableCell) -> str:
    text = folded(cell)
    if period(cell):
        return "period"
    if re.fullmatch("[a-z]", text):
        return "letter"
    return re.sub(r"-?[0-9][0-9.,]*", "#", text) if re.search("[0-9]", text) else ""


def is_run(numbers: Vector) -> bool:
    """Return whether each number is one more than the last."""
    with np.errstate(invalid="ignore"):
        return bool((np.diff(numbers) == 1).all())


def is_ordered(numbers: Vector) -> bool:
    """Return whether several numbers only rise, or only fall."""
    return len(steps := np.diff(numbers)) > 0 and bool((steps > 0).all() or (steps < 0).all())


def are_years(numbers: Vector) -> bool:
    """Return whether the numbers are several years, close together and in order but for repeats."""
    if not len(numbers) or not 1600 <= numbers.min() <= numbers.max() < 2200:
        return False
    years = np.array(list(dict.fromkeys(numbers.tolist())))
    return bool(
        is_ordered(years) and not (years % 1).any() and np.median(abs(np.diff(years))) <= 10
    )
