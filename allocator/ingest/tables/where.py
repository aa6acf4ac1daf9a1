"""The rows that --where keeps."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from allocator.ingest.formats.grid import Block
from allocator.ingest.spelling.numbers import Mask
from allocator.ingest.tables.columns import role_called
from allocator.ingest.tables.headings import places_named
from allocator.ingest.tables.layout import Layout


class Where:
    """A row must have one of the values given for each column, and none given with `!=`."""

    def __init__(self, conditions: Iterable[str], layout: Layout) -> None:
        self.wanted: dict[int, list[str]] = defaultdict(list)
        self._unwanted: dict[int, list[str]] = defaultdict(list)
        self.unmatched: list[str] = []  # the conditions that name no column
        for condition in conditions:
            column, _, value = condition.partition("=")
            name = column.removesuffix("!").strip()
            places = places_named(name, layout.header) or layout.places(role_called(name) or "")
            if len(places) == 1:
                values = self._unwanted if column.endswith("!") else self.wanted
                values[places[0]].append(value.strip())
            else:
                self.unmatched.append(condition)

    def includes(self, block: Block) -> Mask:
        return _columns_matched(block, self.wanted) >= len(self.wanted)

    def excludes(self, block: Block) -> Mask:
        return _columns_matched(block, self._unwanted) > 0


def _columns_matched(block: Block, values: dict[int, list[str]]) -> NDArray[np.int32]:
    counts = np.zeros(len(block.lines), np.int32)
    for place, own in values.items():
        cells, own_cells = pc.utf8_lower(block.columns[place]), pc.utf8_lower(pa.array(own))
        counts += np.asarray(pc.is_in(cells, own_cells))
    return counts
