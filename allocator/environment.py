"""The settings of an installation, from ALLOCATOR_* variables."""

import difflib
import getpass
import logging
import os
import re
import socket
from datetime import time
from pathlib import Path
from typing import Literal

import platformdirs
from pydantic import Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from allocator.errors import InvalidInput

log = logging.getLogger(__name__)
_PREFIX = "ALLOCATOR_"


def is_root() -> bool:
    return hasattr(os, "geteuid") and os.geteuid() == 0


def _default_home() -> Path:
    # PostgreSQL will not run as root, and other accounts cannot enter root's own folders.
    return Path("/var/lib/allocator") if is_root() else platformdirs.user_data_path("allocator")


class Environment(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=_PREFIX, env_ignore_empty=True, frozen=True)

    database_url: SecretStr | None = None
    home: Path = Field(default_factory=_default_home)
    run_at: time = time(8, 0)
    overdue_minutes: int = Field(default=60, ge=0, le=60 * 24 * 28)
    retry_seconds: float = Field(default=20, ge=0, le=86_400)
    alert_urls: SecretStr | None = None
    heartbeat_url: SecretStr | None = None
    targets_folder: Path | None = None
    log_format: Literal["plain", "json"] = "plain"
    console_token: SecretStr | None = None
    console_url: str | None = None

    @field_validator("console_url")
    @classmethod
    def _origin(cls, url: str | None) -> str | None:
        """As a browser writes it in Origin."""
        if url is None:
            return None
        if not re.fullmatch(r"https?://([a-z0-9._-]+|\[[0-9a-f:]+\])(:\d+)?/?", url := url.lower()):
            raise ValueError("give a scheme and a host with no path, as in https://fund.example")
        return url.rstrip("/").removesuffix(":443" if url.startswith("https") else ":80")

    @field_validator("run_at")
    @classmethod
    def _exchange_time(cls, run_at: time) -> time:
        if run_at.tzinfo:
            raise ValueError("it is the exchange's own time, so write it as HH:MM with no zone")
        return run_at


def read_environment() -> Environment:
    _warn_of_misspellings()
    try:
        return Environment()
    except ValidationError as error:
        first = error.errors()[0]
        name = f"{_PREFIX}{first['loc'][0]}".upper()
        raise InvalidInput(f"{name} is wrong: {first['msg']}. Correct or unset it.") from None


def _warn_of_misspellings() -> None:
    """A misspelt variable would silently select another database, or turn off a delivery."""
    known = {name.upper() for name in Environment.model_fields}
    names = map(str.upper, os.environ)
    given = {name.removeprefix(_PREFIX) for name in names if name.startswith(_PREFIX)}
    for name in sorted(given - known - {"TEST_DATABASE_URL"}):
        for meant in difflib.get_close_matches(name, known - given, n=1, cutoff=0.75):
            log.warning("%s is not a setting. Did you mean %s?", _PREFIX + name, _PREFIX + meant)


def process_name() -> str:
    """This process as user@host:pid, which is stored with what it does."""
    try:
        user = getpass.getuser()
    except (KeyError, OSError):  # a container may run under an id that has no name
        user = "unknown"
    return f"{user}@{socket.gethostname()}:{os.getpid()}"
