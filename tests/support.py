"""What tests of every package share."""

import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
SP500 = SHARED / "data" / "sp500"

needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the real market data, which may not be redistributed, is absent"
)


def wait_for(condition, seconds=60, pause=0.02):
    """Poll until the condition holds, and return its value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(pause)
    return value
