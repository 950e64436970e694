"""The `WEARCAST_*` settings."""

import base64
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Literal
from urllib.parse import urlsplit

from pydantic import (
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    SecretStr,
    ValidationInfo,
    field_validator,
)
from pydantic_core import PydanticCustomError
from pydantic_settings import BaseSettings, SettingsConfigDict

_LEAST_SECRET_BYTES = 16
_MAKE_A_SECRET = 'Make one with `echo "whsec_$(openssl rand -base64 32)"`'


class Settings(BaseSettings):
    """Where the service keeps its data, and how it runs."""

    model_config = SettingsConfigDict(
        env_prefix="WEARCAST_", env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    database_url: str = "sqlite:///wearcast.db"
    broker_url: str | None = None
    job_workers: NonNegativeInt = 1
    refresh_workers: NonNegativeInt = 1
    lease_seconds: PositiveFloat = 10.0
    forecast_threads: PositiveInt = 2
    max_requests_per_second: PositiveFloat = 1000.0
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    webhook_urls: SecretStr | None = None
    """Parted by commas or spaces. A URL may hold a password or a token."""
    webhook_secret: SecretStr | None = None

    @property
    def receiver_urls(self) -> list[str]:
        return _listed(self.webhook_urls)

    @field_validator("webhook_urls")
    @classmethod
    def _urls_are_http(cls, urls: SecretStr | None) -> SecretStr | None:
        for number, url in enumerate(_listed(urls), 1):
            if not _is_http(url):
                raise PydanticCustomError(
                    "url",
                    "Entry {number} is no HTTP URL. Write each like https://host/path, and part "
                    "them by commas. Within one, write a comma as %2C",
                    {"number": number},
                )
        return urls

    @field_validator("webhook_secret")
    @classmethod
    def _secret_can_sign(cls, secret: SecretStr | None, info: ValidationInfo) -> SecretStr | None:
        if secret is None and _listed(info.data.get("webhook_urls")):
            fault = "WEARCAST_WEBHOOK_URLS needs this secret, to sign with"
        elif secret and len(_key_of(secret)) < _LEAST_SECRET_BYTES:
            fault = f"It must be whsec_ and then at least {_LEAST_SECRET_BYTES} bytes in base64"
        else:
            return secret
        raise PydanticCustomError("secret", "{why}", {"why": f"{fault}. {_MAKE_A_SECRET}"})


def _listed(urls: SecretStr | None) -> list[str]:
    return re.findall(r"[^\s,]+", urls.get_secret_value()) if urls else []


def _is_http(url: str) -> bool:
    from httpx import URL, InvalidURL  # here, so that commands start quickly without webhooks

    try:
        parsed = URL(url)
        return parsed.scheme in ("http", "https") and bool(parsed.host) and urlsplit(url).port != 0
    except (InvalidURL, ValueError):
        return False


def _key_of(secret: SecretStr) -> bytes:
    text = secret.get_secret_value().removeprefix("whsec_").rstrip("=")
    try:
        return base64.b64decode(text + "=" * (-len(text) % 4), validate=True)
    except ValueError:
        return b""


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
