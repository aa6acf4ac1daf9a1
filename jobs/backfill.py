"""A one-off job that fills history: `allocator backfill NAME --from M --to M`."""

from allocator.cli import main

if __name__ == "__main__":
    main("backfill")
