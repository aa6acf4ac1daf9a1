"""Detecting that the embedded server failed because the disk is full."""

import os
import re
from pathlib import Path

from allocator.errors import DatabaseUnavailable

_LEAST_ROOM = 32 << 20  # two segments of the write-ahead log; one that did not fit is removed
# The kernel uses the same words when it runs out of shared memory or semaphores.
_NO_ROOM = re.compile(r"^(?!.*(shared memory|semaphore)).*(No space left|quota exceeded)", re.M)


def require_room(folder: Path, output: str = "") -> None:
    """Raise if the disk is full. The server's output may not show it, as its log is there too."""
    disk = os.statvfs(folder)
    free = disk.f_bavail * disk.f_frsize
    if free < _LEAST_ROOM or (disk.f_files and not disk.f_favail) or _NO_ROOM.search(output):
        raise DatabaseUnavailable(
            f"The disk is full, so the embedded database in {folder} cannot work "
            f"({free >> 20:,} MB free). Free some space, but delete nothing in that folder."
        )
