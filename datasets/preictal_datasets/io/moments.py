"""Dates and times of day as people and recorders write them."""

import re
import unicodedata
from datetime import datetime
from functools import lru_cache

_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_NAME = r"(?P<month>[^\W\d_]{3,10})"
_DATES = (
    r"(?P<year>\d{4})[-/.年] ?(?P<month>\d\d?)[-/.月] ?(?P<day>\d\d?)日?",
    r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})",
    r"(?P<day>1[3-9]|[23]\d)[-/](?P<month>\d\d?)[-/](?P<year>\d{4})",
    r"(?P<month>\d\d?)[-/](?P<day>1[3-9]|[23]\d)[-/](?P<year>\d{4})",
    rf"{_WEEKDAY}(?P<day>\d\d?)(?:st|nd|rd|th|er)?[-/. ]*(?:de |of )?{_NAME}[-/., ]*(?:de )?(?P<year>\d{{4}})",
    rf"{_WEEKDAY}{_NAME}[-/. ]*(?P<day>\d\d?)(?:st|nd|rd|th)?[-/, ]+(?P<year>\d{{4}})",
    rf"(?P<year>\d{{4}})[-/. ]{_NAME}[-/. ]+(?P<day>\d\d?)",
)
_TIME = r"(\d\d?)([:.])([0-5]\d)(?:\2([0-5]\d)([.,]\d+)?)? ?(?:([ap])\.?m\.?)?"


@lru_cache(maxsize=256)
def month_number(name: str) -> int | None:
    """Of a name or its abbreviation in a Western European language."""
    plain = re.sub("[^a-z]", "", unicodedata.normalize("NFKD", name.casefold()))
    months = [at for at, names in enumerate(_MONTHS, 1) if any(n.startswith(plain) for n in names.split())]
    return months[0] if len(plain) > 2 and len(months) == 1 else None


def _iso_time(match: re.Match[str]) -> str | None:
    hour, mark, minute, second, fraction, half = match.groups()[:6]
    if (half and not 1 <= int(hour) <= 12) or (mark == "." and second is None):
        return None
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    return f"{hours:02}:{minute}:{second or '00'}{fraction or ''}"


def _plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def parse_time_of_day(text: str) -> float | None:
    """Seconds after midnight. `05:30` may be minutes and seconds, so it needs AM or PM."""
    match = re.fullmatch(_TIME, _plain(text).removeprefix("'"))
    if not match or not (match[4] or match[6]) or not (time := _iso_time(match)) or int(time[:2]) > 23:
        return None
    return int(time[:2]) * 3600 + int(time[3:5]) * 60 + float(time[6:].replace(",", "."))


def parse_moment(text: str) -> datetime | None:
    """A date that has one reading, and a time. It has an offset if the text gives one."""
    text = _plain(text)
    for pattern in _DATES:
        date = re.match(rf"{pattern}(?:t|,? (?:at )?|(?<=日))", text)
        clock = date and re.fullmatch(rf"{_TIME} ?(?:utc|gmt|z)?([-+]\d\d?(?::?\d\d)?)?", text[date.end() :])
        if not date or not clock or not (time := _iso_time(clock)):
            continue
        month = int(date["month"]) if date["month"].isdigit() else month_number(date["month"]) or 0
        offset = re.sub(r"^([-+])(\d)(?=:|$)", r"\g<1>0\2", clock[7] or "")
        offset = offset or ("Z" if text.endswith(("utc", "gmt", "z")) else "")
        try:
            moment = datetime.fromisoformat(f"{date['year']}-{month:02}-{date['day']:0>2}T{time}{offset}")
        except ValueError:
            return None
        return moment if 2 < moment.year < 9998 else None
    return None
