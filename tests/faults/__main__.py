"""A thousand faults, on embedded servers in temporary folders. Filling a disk needs root."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.faults import run, run_operations

PARTS = "publishing", "operations", "disk"


def tally_of(part, folder, seed):
    if part == "publishing":
        return run(folder, client_kills=340, server_kills=30, drops=30, races=50, seed=seed)
    if part == "operations":
        return run_operations(folder / "home", folder, 360, 30, 70, races=60, seed=seed)
    (disk := folder / "disk").mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=1g", "tmpfs", disk], check=True)
    try:
        return run_operations(disk / "home", folder, 0, 0, 0, 0, disks=30, seed=seed)
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=PARTS, help=f"of {', '.join(PARTS)}")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--unshared", action="store_true", help=argparse.SUPPRESS)
    asked = parser.parse_args()
    for part in asked.parts:
        if part == "disk" and not asked.unshared:  # so that no one else sees its mount
            again = [sys.executable, "-m", "tests.faults", part, f"--seed={asked.seed}"]
            subprocess.run(["unshare", "--mount", *again, "--unshared"], check=True)
            continue
        with tempfile.TemporaryDirectory() as folder:
            Path(folder).chmod(0o711)
            for what, number in (+tally_of(part, Path(folder), asked.seed)).items():
                print(f"{number:5} {what}", flush=True)


if __name__ == "__main__":
    main()
