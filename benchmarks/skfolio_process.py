"""skfolio replaces files of cvxpy's, so it runs in a process and environment of its own."""

import json
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

Job = Callable[[], object]


def beside_skfolio(script: str, data: object, time: Callable[[Job], list[float]]) -> list[float]:
    """What `time` makes of a job of skfolio's; nothing if that cannot be installed.

    The script reads `data` as a line of JSON, then answers each further line with a number.
    """
    uv = shutil.which("uv") or Path(__file__).parent.parent / ".tools" / "bin" / "uv"
    command = [
        uv,
        "run",
        "--quiet",
        "--isolated",
        "--no-project",
        "--no-config",
        "--with",
        "skfolio",
    ]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    try:
        with subprocess.Popen([*command, "python", "-c", script], **pipes) as skfolio:

            def job() -> float:
                print(file=skfolio.stdin, flush=True)
                return float(skfolio.stdout.readline())

            print(json.dumps(data), file=skfolio.stdin)
            job()  # waits for the installation and the imports
            return time(job)
    except (OSError, ValueError) as error:
        print(f"skfolio: not measured ({error})", file=sys.stderr)
        return []
