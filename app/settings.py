"""The `WEARCAST_*` settings."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Literal

from pydantic import NonNegativeInt, PositiveFloat, PositiveInt
from pydantic_settings import BaseSettings, SettingsConfigDict


class Settings(BaseSettings):
    """Where the service keeps its data, and how it runs."""

    model_config = SettingsConfigDict(env_prefix="WEARCAST_", env_ignore_empty=True, frozen=True)

    database_url: str = "sqlite:///wearcast.db"
    broker_url: str | None = None
    job_workers: NonNegativeInt = 1
    refresh_workers: NonNegativeInt = 1
    lease_seconds: PositiveFloat = 10.0
    forecast_threads: PositiveInt = 2
    max_requests_per_second: PositiveFloat = 1000.0
    log_level: Literal["debug", "info", "warning", "error"] = "info"


class Limits(BaseSettings):
    """How much one request or model may hold."""

    model_config = SettingsConfigDict(env_prefix="WEARCAST_", env_ignore_empty=True, frozen=True)

    max_body_bytes: PositiveInt = 16 * 2**20
    max_body_values: PositiveInt = 1_000_000
    max_upload_bytes: PositiveInt = 256 * 2**20
    max_unpacked_bytes: PositiveInt = 1024 * 2**20
    max_batch_rows: PositiveInt = 100_000
    max_file_rows: PositiveInt = 10_000_000
    max_nesting: PositiveInt = 32
    max_states: PositiveInt = 50
    max_phases: PositiveInt = 200
    max_pieces: PositiveInt = 5_000
    max_channels: PositiveInt = 64
    max_members: PositiveInt = 12
    max_query_points: PositiveInt = 2_000


_lifted: ContextVar[bool] = ContextVar("lifted", default=False)
_NO_LIMITS = Limits.model_construct(None, **dict.fromkeys(Limits.model_fields, sys.maxsize))


@cache
def configured_limits() -> Limits:
    return Limits()


def limits() -> Limits:
    return _NO_LIMITS if _lifted.get() else configured_limits()


@contextmanager
def limits_lifted() -> Iterator[None]:
    """For reading what was accepted earlier, perhaps under higher limits."""
    token = _lifted.set(True)
    try:
        yield
    finally:
        _lifted.reset(token)
