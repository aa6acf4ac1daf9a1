"""The command line: parse, call, print.

Commands import what they use when they run, so that each starts no slower than it must.
"""

import gc
import logging
import os
import sys
from collections.abc import Callable
from functools import cache

from allocator import interrupts, logs
from allocator.ingest.tally import Refusal

log = logging.getLogger("allocator")
_INTERRUPTED = 130  # what Typer makes of Ctrl-C


def main(*command: str) -> None:
    # At these sizes one thread is the fastest, and it gives the same digits on any core count.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")
    gc.set_threshold(100_000)  # imports and market data make many objects, and few cycles
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    interrupts.listen()
    status = run([*command, *sys.argv[1:]])
    gc.freeze()  # or the interpreter looks through every object once more on its way out
    sys.exit(status)


def run(arguments: list[str]) -> int:
    """Run a command and return its exit status. An error is a sentence, never a traceback."""
    logs.configure(log_format := os.environ.get("ALLOCATOR_LOG_FORMAT", "plain"))
    try:
        _parser()(arguments, prog_name="allocator")
    except (SystemExit, KeyboardInterrupt) as stop:
        status = getattr(stop, "code", _INTERRUPTED)
        if status == _INTERRUPTED:
            log.error("Interrupted. Nothing is half written: run the command again to go on.")
        return 1 if status == _INTERRUPTED else int(status or 0)
    except Exception as error:
        log.error("%s", logs.describe(error))
        if isinstance(error, Refusal) and error.first_lines and log_format != "json":
            from allocator.cli.output import show_lines

            show_lines(error.first_lines, sys.stderr)
        return 1
    return 0


@cache
def _parser() -> Callable[..., object]:
    """Built once, where calling the Typer app would build every command anew each time."""
    from typer.main import get_command

    from allocator.cli.app import app

    return get_command(app)
