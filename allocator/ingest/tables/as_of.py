"""The date that a title gives to a whole table."""

import re
from collections.abc import Iterable

from allocator.ingest.spelling.dates import is_date, is_month

_AS_OF = (
    r"\bas[ -](?:of|at)\b(?: date)?",
    r"\b(?:stand|stichtag|zum|vom|per|am|au|en date du|al|a fecha de|a día|a|em|op|peildatum)\b"
    r"|^(?:date|datum|fecha|data)\b|截至|截止|基準日|日期",
)
_FOLLOWING = r"([\d年月日/.-]+) ?(?:現在|時点)"
_OTHER_DAYS = (
    r"(?i)incep|launch|auflag|aufleg|aufgelegt|création|lancement|lanzamiento|lançamento|lancio"
    r"|oprichting|introductie|成立|設定"
)


def stated_day(titles: Iterable[str]) -> str | None:
    """The as-of date in the titles, as spelled. A non-English cue must come right before it."""
    titles = [title for title in titles if not re.search(_OTHER_DAYS, title)]
    for words, may_skip in zip(_AS_OF, (True, False), strict=True):
        for title in titles:
            for match in re.finditer(words, title, re.IGNORECASE):
                if day := _date_in(title[match.end() :].strip(" :：").split(), may_skip):
                    return day
    days = (day for title in titles for day in re.findall(_FOLLOWING, title))
    return next(filter(is_date, days), None)


def _date_in(words: list[str], may_skip: bool) -> str | None:
    """The first date among the words. A bare number or month counts only if it is all of them."""
    for start in range(min(len(words), 6) if may_skip else 1):
        for end in range(min(len(words), start + 6), start, -1):
            text = " ".join(words[start:end]).strip(".,;()")
            is_all = may_skip and end - start == len(words)
            if is_date(text) and (is_all or not is_month(text)):
                return text
    return None
