"""The months, by their names in English and in other languages."""

import unicodedata
from functools import cache

_ENGLISH_NAMES = (
    "january february march april may june july august september october november december"
)
ENGLISH_MONTHS = {
    spelling: number
    for number, name in enumerate(_ENGLISH_NAMES.split(), start=1)
    for spelling in (name, name[:3])
} | {"sept": 9}
_LOCALES = ("de", "de_AT", "fr", "es", "pt", "it", "nl", "zh", "ja")
_SPREADSHEET_NAMES = {"mrz": 3, "maerz": 3}


def month_named(word: str) -> int | None:
    """The number of a month, from its full or short name in lower case."""
    if word.isdigit():
        return None
    return ENGLISH_MONTHS.get(word) or _other_months().get(_plain(word))


@cache
def _other_months() -> dict[str, int]:
    from babel import Locale  # slow to load, and few files need it

    months = {
        _plain(name): number
        for locale in _LOCALES
        for context in ("format", "stand-alone")
        for width in ("wide", "abbreviated")
        for number, name in Locale.parse(locale).months[context][width].items()
    }
    # Spreadsheets cut names to three letters, which leaves juin and juillet alike.
    cut = {name[:3]: number for name, number in months.items() if not name.startswith("jui")}
    return cut | months | _SPREADSHEET_NAMES


def _plain(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name.lower().rstrip("."))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
