"""SQL conditions that several queries share."""

from allocator.market.prices.periods import USABLE

# The row was in force at data version :version. Imports commit in order, so this needs no lock.
KNOWN = "added_in <= :version AND (retired_in IS NULL OR retired_in > :version)"
IS_USABLE = f"status IN {USABLE}"  # for a row of `returns`
