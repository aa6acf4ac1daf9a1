"""Ctrl-C and SIGTERM, remembered so that neither can be lost.

A KeyboardInterrupt alone can get lost: a finaliser swallows it, or it leaves a statement in flight,
and the rollback that then fails is taken for an outage and retried.
"""

import signal

_received = False


def listen() -> None:
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, _interrupt)


def stop_if_interrupted() -> None:
    if _received:
        raise KeyboardInterrupt


def _interrupt(*_: object) -> None:
    global _received
    _received = True
    raise KeyboardInterrupt
