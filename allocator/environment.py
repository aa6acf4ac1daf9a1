"""The settings of an installation, from ALLOCATOR_* variables."""

import getpass
import os
import socket
from datetime import time
from pathlib import Path
from typing import Literal

import platformdirs
from pydantic import Field, SecretStr, ValidationError, field_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from allocator.errors import InvalidInput


def is_root() -> bool:
    return hasattr(os, "geteuid") and os.geteuid() == 0


def _default_home() -> Path:
    # PostgreSQL will not run as root, and other accounts cannot enter root's own folders.
    return Path("/var/lib/allocator") if is_root() else platformdirs.user_data_path("allocator")


class Environment(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="ALLOCATOR_", env_ignore_empty=True, frozen=True)

    database_url: SecretStr | None = None
    home: Path = Field(default_factory=_default_home)
    run_at: time = time(8, 0)
    overdue_minutes: int = Field(default=60, ge=0, le=60 * 24 * 28)
    retry_seconds: float = Field(default=20, ge=0, le=86_400)
    alert_urls: SecretStr | None = None
    heartbeat_url: SecretStr | None = None
    targets_folder: Path | None = None
    log_format: Literal["plain", "json"] = "plain"

    @field_validator("run_at")
    @classmethod
    def _exchange_time(cls, run_at: time) -> time:
        if run_at.tzinfo:
            raise ValueError("it is the exchange's own time, so write it as HH:MM with no zone")
        return run_at


def read_environment() -> Environment:
    try:
        return Environment()
    except ValidationError as error:
        first = error.errors()[0]
        name = f"ALLOCATOR_{first['loc'][0]}".upper()
        raise InvalidInput(f"{name} is wrong: {first['msg']}. Correct or unset it.") from None


def process_name() -> str:
    """Who is acting, for the record."""
    try:
        user = getpass.getuser()
    except (KeyError, OSError):  # a container may run under an id that has no name
        user = "unknown"
    return f"{user}@{socket.gethostname()}:{os.getpid()}"
