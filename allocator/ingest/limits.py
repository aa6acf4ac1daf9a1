"""How much a file may hold. A 50-million-row daily file is a tenth of the size limit."""

from allocator.errors import InvalidInput

MAX_BYTES = 64 * 2**30  # as stored, and again once decompressed
MAX_WORKBOOK_BYTES = 2**30  # decompressed; a workbook is read whole
MAX_WORKBOOK_CELLS = 50_000_000
MAX_COLUMNS = 50_000
MAX_LINE_LENGTH = 2**20
MAX_DATES = 500_000  # distinct spellings in one file
MAX_LINES_SEARCHED = 500_000  # for a header
MAX_NESTING = 3  # archives within archives


def require_within(limit: int, amount: int, unit: str, source: str) -> None:
    if amount > limit:
        raise InvalidInput(f"{source} is over the limit of {limit:,} {unit}. Split it up.")
