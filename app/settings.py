"""The `WEARCAST_*` settings."""

from functools import cache

from pydantic import PositiveInt
from pydantic_settings import BaseSettings, SettingsConfigDict


class Limits(BaseSettings):
    """How much one request or model may hold."""

    model_config = SettingsConfigDict(env_prefix="WEARCAST_", frozen=True)

    max_body_bytes: PositiveInt = 16 * 2**20
    max_upload_bytes: PositiveInt = 256 * 2**20
    max_unpacked_bytes: PositiveInt = 1024 * 2**20
    max_batch_rows: PositiveInt = 100_000
    max_nesting: PositiveInt = 32
    max_states: PositiveInt = 50
    max_phases: PositiveInt = 200
    max_pieces: PositiveInt = 5_000
    max_channels: PositiveInt = 64
    max_members: PositiveInt = 12
    max_query_points: PositiveInt = 2_000


@cache
def limits() -> Limits:
    return Limits()
