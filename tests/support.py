"""What tests of every package share."""

from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
SP500 = SHARED / "data" / "sp500"

needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the real market data, which may not be redistributed, is absent"
)
