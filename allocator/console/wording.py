"""Messages in the console's own terms: its pages and fields, in place of commands and flags.

Stored notes and reasons keep only the commands' wording, so that is what is translated.
"""

import re
from typing import get_args

from markupsafe import Markup, escape

from allocator.ingest.flags import FLAGS, Kind

_LABELS = {
    "as_of": "Date",
    "column": "Column roles",
    "where": "Only rows where",
    "again": "Import again",
    "accept": "Accept rates of",
    "dmy": "day first",
    "mdy": "month first",
    "held": "awaiting approval",
    "ok": "up to date",
}
_FIELDS = [
    *FLAGS,
    "as_of",
    "index",
    "again",
    "replace",
    "cash",
    "deposit",
    "deposited_on",
    "keep",
    "prices",
]
_PAGES = {
    "data check": ("Data › Suspect returns", "/data#suspects"),
    "data undo": ("Data › Imports", "/data#imports"),
    "feed list": ("Data › Feeds", "/data#feeds"),
    "holdings": ("Accounts › Upload a statement", "/accounts"),
    "orders": ("Accounts › Orders", "/accounts"),
    "status": ("Overview", "/"),
    **{
        f"import {kind}": (f"Data › Upload {kind}", f"/data?kind={kind}#upload")
        for kind in get_args(Kind)
    },
}
_HOW_TO_APPROVE = re.compile(r" See it with `allocator rebalance --dry-run`.*")  # a button does it
_FLAG = "|".join(name.replace("_", "-") for name in _FIELDS)
_MENTION = re.compile(
    r"(?P<verb>\b(?:[Pp]ass|[Rr]un) )?(?:`(?P<code>[^`]+)`"
    rf"|(?<![\w-])--(?P<flag>{_FLAG})(?![\w-])(?: '(?P<quoted>[^']+)')?)"
)


def label_of(name: str) -> str:
    """What the console calls a field, a choice, a state or a stored code."""
    text = _LABELS.get(name) or name.replace("_", " ")
    return text[:1].upper() + text[1:]


def in_console(message: str) -> Markup:
    message, parts, end = _HOW_TO_APPROVE.sub("", message), [], 0
    for mention in _MENTION.finditer(message):
        parts += [escape(message[end : mention.start()]), _reworded(mention)]
        end = mention.end()
    return Markup().join([*parts, escape(message[end:])])


def _reworded(mention: re.Match[str]) -> Markup:
    def verb(word: str) -> str:
        said = mention["verb"] or ""
        return said and (word.capitalize() if said[0].isupper() else word) + " "

    if flag := mention["flag"]:
        field = Markup("{}<b>{}</b>").format(verb("set"), label_of(flag.replace("-", "_")))
        value = mention["quoted"]  # a field takes it without the shell's quotes
        return field + Markup(" <code>{}</code>").format(value) if value else field
    for command, (title, target) in _PAGES.items():
        if mention["code"].startswith(f"allocator {command}"):
            return Markup('{}<a href="{}">{}</a>').format(verb("open"), target, title)
    return Markup("{}<code>{}</code>").format(mention["verb"] or "", mention["code"])
