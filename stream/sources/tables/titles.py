"""What the words of a column's title say about its values: their unit, and how they add up."""

import re
from dataclasses import dataclass
from functools import lru_cache

from stream.fields import MAX_TEXT_LENGTH
from stream.sources.tables.cells import word_key
from stream.sources.tables.vocabulary import COLUMNS, DISTANCES, OTHER_UNITS, UNITS

_REMARK = re.compile(r"(.+?) ?(?:[(\[](.+)[)\]]|, ?(.+)|[ _](?:in |в )?([^\W_]+)\.?)")
_OTHER_REMARKS = ("utc", "gmt", "usd", "eur", "rub", "руб")
_SCALES = {
    1_000: re.compile(
        r"thousand|\b1[ ,]?000(?!\d)|(?<![\d,])000\b"
        r"|\bk (h|hrs?|hours)\b|\b(h|hrs?|hours) k\b|\b10 3\b|\bтыс"
    ),
    100: re.compile(r"hundred|\bx 100\b|\b100 s\b"),
    0.1: re.compile(r"tenths?\b|\b0 1 (h|hrs?|hours)\b"),
}
_METER_WORDS = frozenset(
    re.findall(
        r"\w+",
        "engine operating operation operational op running run runtime power powered on machine total"
        " cumulative cum accumulated meter counter age life lifetime time at to of in failure failures fail"
        " event repair usage use used service flight flying obd since new current value reading thousand"
        " thousands hundred hundreds tenths k x 000 1000 100 10 3 0 1 system unit vehicle equipment uptime"
        " smu smr наработка тыс в до отказа",
    )
)
_NOT_WORK = re.compile(
    r"\b(repair|labou?r|man|down\w*|idle|idling|pto|wait\w*|planned|scheduled|est\w*|mean|average|avg|mtbf"
    r"|target|next|due|remaining|response|stop\w*|lost|standby|available|calendar|ремонт\w*|просто\w*)\b"
)
_YEAR_TO_DATE = r"\bytd\b|year to date|с начала года"
_SINCE = re.compile(rf"{_YEAR_TO_DATE}|\b(since (?!new)|после |с последн|today|tso\b|tslo\b|trip\b)")
_INTERVALS = re.compile(
    r"between|\btbf\b|inter ?(arrival|failure|event)|\bgaps?\b|\binterval\b|\bdelta\b|\bdiff(erence)?\b"
    r"|\bincrement|\b(per|this|in|for|a|each) (the )?(shift|day|week|month|period|quarter|year)\b"
    r"|\b(hours|hrs|h) (shift|day|week|month)\b|\b(shift|daily|weekly|monthly|period)\b"
    r"|since (the )?(last|previous|prev) (reading|row|entry)"
    r"|между|\bза (смену|сутки|день|неделю|месяц|период)"
)
_PER_PERIOD = re.compile(
    r"(?:[ _(\[]+|(?<=[a-z]))(?:(?:per|this|last|each|in|for|a)[ _]?(?:the )?|/ ?)"
    r"(?:day|week|month|year)\b[)\]]?"
    r"|^(?:day|week|month|year)(?:'s)?[ _](?=\w)| за (?:сутки|день|неделю|месяц|год)",
    re.IGNORECASE,
)
_FAILURES = re.compile(r"\b(failures|breakdowns|отказов)\b|(number|count|no|stops) .*\b(failure|breakdown)$")
_NO_COUNT = re.compile(
    r"hour|\bh(rs?)?\b|time|rate|cost|between|since|mean|expected|allowed|\bper \d|\bage\b|ч\b"
)
_FLAG_WORDS = {
    "void": re.compile(
        r"\b(cancel+ed|void(ed)?|deleted|del ind|duplicate|reversed|excluded?|ignored?|omit(ted)?)\b"
    ),
    "failure": re.compile(r"\b((un|non |not )(planned|scheduled)|corrective|breakdown)\b"),
    "preventive": re.compile(r"\b(prevent(at)?ive|planned|scheduled|routine|pm)\b"),
    "censored": re.compile(r"\b(censored|suspended|still (running|working)|survived)\b"),
}
_ROW_WORDS = frozenset(
    re.findall(
        r"\w+",
        "is was has been marked as a or this it flag ind indicator y n yes no true false 0 1 work job order"
        " wo task ticket request notification record row entry event reading failure maintenance maint"
        " service stop stoppage downtime outage activity observation data right unit item",
    )
)
_LAST_WORDS = dict.fromkeys(("status", "state", "stage"), "status") | dict.fromkeys(
    ("type", "kind", "category", "class"), "type"
)
_SOMETHING_ELSE = re.compile(
    r"\b(warranty|claims?|invoice\w*|payment|billing|parts?|quot\w+|purchas\w+|po|insurance|гарант\w+"
    r"|рекламац\w+|оплат\w+|detect\w+|discover\w+|during|department|dept|crew|team|vendor|technician)\b"
    r"|^(found|assigned) |^(how|when|where) found|^(next|last|previous) (service|maint|pm|insp)"
)
_WORKED = re.compile(r"\b(worked|working|operated|отработано)\b")
_ALONE = re.compile(r"tbf|delta|difference|gaps?|gap times?|inter ?arrival( times?)?|interval|tso|отработано")
_METER = re.compile(
    r"meter|\bsm[ur]\b|cumul|counter|totctr|since new|life|\bage\b|счетчик|показани|с начала|smart 9"
)
_HOUR_METER = re.compile(r"hour|hrs?\b|\bsm[ur]\b|run ?time|operating time|engine time|час|наработ|stunden")
_OTHER_METER = re.compile(
    r"odom|mile|\bkms?\b|kilomet|distance|fuel|temp|pressure|vibrat|volt|cycle|\bstarts\b|speed|level"
    r"|idl(e|ing)|\bpto\b|kwh|пробег|одометр|топлив|холост"
)


@dataclass(frozen=True)
class Unit:
    """A unit of time, such as a thousand hours."""

    name: str = "hours"
    scale: float = 1

    def __str__(self) -> str:
        return self.name if self.scale == 1 else f"units of {self.scale:,g} {self.name}"


@lru_cache(maxsize=4_096)
def phrase(title: str) -> str:
    """The title as plain words.

    >>> phrase("obdEngineSeconds.value"), phrase("Hours (x1000)")
    ('obd engine seconds value', 'hours x 1000')
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).replace("ё", "е")
    return " ".join(re.findall(r"\d+|[^\W\d_]+", spaced.casefold()))


@lru_cache(maxsize=4_096)
def split_remark(title: str) -> tuple[str, str]:
    """A title's name and its remark: "Repair time (min)" has the remark "min"."""
    # Any cell may be tried as a title, and the pattern's cost is quadratic.
    if len(title) > MAX_TEXT_LENGTH or word_key(title) in COLUMNS:
        return title, ""
    if not (match := _REMARK.fullmatch(title.replace("（", "(").replace("）", ")"))):
        return title, ""
    if match[4] and word_key(match[4]) not in (*UNITS, *_OTHER_REMARKS):
        return title, ""
    return match[1], match[2] or match[3] or match[4]


def unit_in(title: str) -> Unit | None:
    """The unit of time that a title names.

    >>> [str(unit_in(title)) for title in ("Engine hours (min)", "Hours per day", "Age, thousands of hours")]
    ['minutes', 'hours', 'units of 1,000 hours']
    """
    title = _PER_PERIOD.sub("", title)
    words = phrase(title).split()
    scale = next((scale for scale, pattern in _SCALES.items() if pattern.search(" ".join(words))), 1)
    # A lone letter is a unit only where it ends the title, and the s of "1000s" is none.
    named = [
        UNITS[word]
        for at, word in enumerate(words)
        if word in UNITS and (len(word) > 1 or word in "hч" or (at == len(words) - 1 and scale == 1))
    ]
    small = [name for name in named[-1:] if name in ("milliseconds", "seconds", "minutes")]
    name = UNITS.get(word_key(split_remark(title)[1])) or UNITS.get(word_key(title))
    name = name or next(iter(small or [name for name in named if name == "hours"] or named), None)
    if name == "kilohours":
        return Unit(name)
    return Unit(name or "hours", scale) if name or scale != 1 else None


def other_measure(title: str) -> str | None:
    """The word by which a title says that its values are no time at all.

    >>> other_measure("Odometer (mi)"), other_measure("Meter, cycles"), other_measure("Engine hours")
    ('odometer', 'cycles', None)
    """
    words, remark = phrase(title).split(), word_key(split_remark(title)[1])
    found = [word for word in words if word in DISTANCES or (len(word) > 3 and word in OTHER_UNITS)]
    found += ["percent"] * ("%" in title)
    return next(iter(found), remark if remark in OTHER_UNITS else None)


def unit_remarked(caption: str) -> str | None:
    """The unit other than hours that a line above a table gives for its values.

    >>> [unit_remarked(each) for each in ("Ages in thousands of hours", "Unit: days", "Last 30 days")]
    ['kilohours', 'days', None]
    """
    for words in re.findall(r"\b(?:in|units?|в) (?=(\w+(?: \w+){0,2}))", phrase(caption)):
        first, unit = words.split()[0], unit_in(words)
        if unit == Unit("hours", 1_000):
            return "kilohours"
        if (
            len(first) > 2
            and first not in ("day", "week", "month", "year")
            and UNITS.get(first, "hours") != "hours"
        ):
            return UNITS[first]
    return None


def speaks_of_distance(caption: str) -> bool:
    """Whether a table's name or heading names a distance, and no hours.

    >>> [speaks_of_distance(each) for each in ("odometer_readings", "In km", "Hours and miles", "Site MI")]
    [True, True, False, False]
    """
    text = phrase(caption)
    return bool(set(text.split()) & DISTANCES - {"mi", "mile"}) and not _HOUR_METER.search(text)


def names_hours(title: str) -> bool:
    """Whether the title is made of the words for time at work, as "Total operating time (min)" is."""
    text = phrase(title)
    words = text.split()
    timed = any(word in UNITS and len(word) > 2 for word in words) or {"time", "age", "наработка"} & set(
        words
    )
    if other_measure(title) or not (timed or (unit_in(title) and len(words) > 1)):
        return False
    if re.search(
        r"(?<!at )\brepair|(?<!hours )(?<!time )in service$|^service|^(days?|weeks?|months?|years?)$", text
    ):
        return False
    return all(word in _METER_WORDS or word in UNITS for word in words)


def names_intervals(title: str) -> bool:
    """Whether the title is that of hours at work which are no running total, as "Hours per shift" is."""
    text = phrase(title)
    if _ALONE.fullmatch(text):
        return True
    units = [word for word in text.split() if word in UNITS and word not in ("day", "week", "month", "year")]
    timed = units or re.search(r"times?\b|\busage\b|\btbf\b|наработка", text)
    subject = re.split(r"\b(?:since|between|после|между)\b", text)[0]
    return bool(timed and adds_up(title) not in (None, "meter")) and not (
        _NOT_WORK.search(subject) or other_measure(title) or re.search(r"\b(start|end|date)\b", subject)
    )


def adds_up(title: str) -> str | None:
    """What the title says that the hours are.

    It is "meter" or "intervals" where it is plain. "since" counts from some event, and may be read once for
    each event or more often. "worked" is mostly, but not always, for one period.
    """
    text = phrase(title)
    if _INTERVALS.search(text) and not (
        _METER.search(text) and re.search("daily|weekly|monthly|shift", text)
    ):
        return "intervals"
    if _SINCE.search(text):
        return "since"
    if _METER.search(text):
        return "meter"
    return "worked" if _WORKED.search(text) and "total" not in text else None


def counts_failures(title: str) -> str | None:
    """The field of a title that speaks of a number of failures.

    >>> [counts_failures(each) for each in ("Failures observed", "Cum. breakdowns", "Failures per 1000 h")]
    ['count', 'cumulative_count', None]
    """
    text = phrase(title)
    if not _FAILURES.search(text) or _NO_COUNT.search(text):
        return None
    return (
        "cumulative_count"
        if re.search(r"\bcum|to date|so far|running", text) or is_year_to_date(title)
        else "count"
    )


def is_year_to_date(title: str) -> bool:
    return bool(re.search(_YEAR_TO_DATE, phrase(title)))


def flag_named(title: str) -> str | None:
    """The field that a column of yes and no holds, by the words of its title.

    >>> [flag_named(each) for each in ("Planned job (Y/N)", "WO cancelled?", "Not planned", "PM overdue")]
    ['preventive', 'void', 'failure', None]
    """
    text = phrase(title)
    found = (field for field, pattern in _FLAG_WORDS.items() if pattern.search(text))
    return None if re.search(r"due\b|next|required|needed|\bnot (?!plan|sched)", text) else next(found, None)


def speaks_of_the_row(title: str) -> bool:
    """Whether a flag's title is about the row itself, and not about a trip or a later repair.

    >>> [speaks_of_the_row(each) for each in ("Is WO cancelled (Y/N)", "Trip cancelled", "Repair scheduled")]
    [True, False, False]
    """
    rest = phrase(title)
    for pattern in _FLAG_WORDS.values():
        rest = pattern.sub("", rest)
    return _ROW_WORDS.issuperset(rest.split())


@lru_cache(maxsize=4_096)
def qualifier_named(title: str) -> str | None:
    """The field that a title gives in the words for a row's state, its kind or its flags.

    >>> [qualifier_named(each) for each in ("wo_state", "maintenanceKind", "is_cancelled_flag", "unitType")]
    ['status', 'type', 'void', None]
    """
    *start, last = phrase(title).split() or [""]
    if last in _LAST_WORDS:
        return _LAST_WORDS[last] if set(start) <= _ROW_WORDS - {"unit", "item", "data"} else None
    name = flag_named(title)
    return name if name in ("void", "preventive") and speaks_of_the_row(title) else None


def is_of_something_else(title: str) -> bool:
    """Whether a column tells of a claim, a bill, a part, a crew, or how the fault came to light.

    Its "rejected" or "routine inspection" does not undo the failure.

    >>> [is_of_something_else(title) for title in ("Warranty status", "PO state", "Report", "Stage")]
    [True, True, False, False]
    """
    return bool(_SOMETHING_ELSE.search(phrase(title)))


def counts_hours(meter: str) -> bool | None:
    """Whether the meter of this name counts hours of work, or None if the name does not tell.

    >>> [counts_hours(name) for name in ("RUNHOURS", "Idle hours", "ODOM-M", "secondary")]
    [True, False, False, None]
    """
    text = phrase(meter)
    return False if _OTHER_METER.search(text) else True if _HOUR_METER.search(text) else None


def distance_in(title: str) -> str | None:
    """In words, what a column counts if that is a distance or another measure that is no time.

    >>> distance_in("odometer km"), distance_in("Meter, cycles"), distance_in("Planner")
    ('kilometres', 'cycles', None)
    """
    if (measure := other_measure(title)) is None:
        return None
    words = re.findall(r"\w+", title.casefold())
    return "kilometres" if {"km", "км"} & set(words) else "miles" if "mi" in words else measure
