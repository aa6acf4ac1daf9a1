"""Columns that say how a close relates to what a holder earned."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from allocator.ingest.spelling.numbers import Floats, matches
from allocator.ingest.tables.cells import Cells

_RATIO = r"(?i)^(.*?\d) ?(?::|/|-?for-?|-?to-?) ?(\d.*)$"


def split_ratios(cells: Cells) -> Floats:
    """New shares for each old one, from 4, 4:1 or 4-for-1. NaN on a row with no split."""
    if "split" not in cells.columns:
        return np.full(len(cells), np.nan)
    coded = cells["split"].dictionary_encode()
    codes, texts = np.asarray(coded.indices), coded.dictionary
    distinct = cells.take(np.unique(codes, return_index=True)[1])
    new = pc.replace_substring_regex(texts, _RATIO, r"\1")
    old = pc.replace_substring_regex(texts, _RATIO, r"\2")
    old = pc.if_else(matches(texts, _RATIO), old, pa.scalar("1"))
    above, below = (distinct.having("split", part).numbers("split") for part in (new, old))
    ratios = above / np.where(below > 0, below, np.nan)
    return np.where((ratios > 0) & (ratios != 1), ratios, np.nan).take(codes)
