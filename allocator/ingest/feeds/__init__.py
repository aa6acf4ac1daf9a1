"""Sources that are pulled before each scheduled run. Importing this loads no heavy library."""

from allocator.ingest.feeds.feed import Feed, Fetched, check_feed
from allocator.ingest.feeds.pull import fetch

__all__ = ["Feed", "Fetched", "check_feed", "fetch"]
