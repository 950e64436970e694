"""Assets: their settings, their meters, and what is on board."""

from typing import Annotated

from pydantic import Field

from app.schemas.base import Answer, Document
from app.schemas.clock import Date
from app.schemas.events import ByMeter
from app.schemas.fleet import FleetItem


class AssetSettings(Document):
    utilisation: ByMeter = {}
    """What each meter runs in a day. One that is left out is learned from its recent readings."""
    checks: list[Date] = Field(default=[], max_length=1000)
    """The dates of its planned checks."""
    check_interval_days: Annotated[float, Field(strict=True, ge=0.01, le=36500)] | None = None
    """Checks go on at this interval after the last of `checks`, or else from today."""


class Asset(Answer):
    id: str
    meters: dict[str, float]
    """The latest reading of each."""
    meters_read_at: dict[str, str]
    utilisation: dict[str, float]
    """What each meter is taken to run in a day: as stated, or else as learned."""
    settings: AssetSettings
    """As they were PUT."""
    next_check: str | None
    """The first after today, or after the latest meter reading if that is later."""


class AssetPage(Answer):
    items: list[Asset]
    next: str | None
    """The `cursor` of the next page; null on the last."""


class RiskBounds(Answer):
    """Bounds that hold however the components' failures depend on each other."""

    low: float
    high: float


class OnBoard(FleetItem):
    risk: float | None
    """The chance that it fails by `until`. Null if it has no forecast on that clock."""


class AssetView(Asset):
    until: float | str
    """As asked, or else the next check, or else 30 days on."""
    following_check: str | None
    """The first check after `until`."""
    components: list[OnBoard]
    """Those in service on it, by urgency. The next four lists share out their ids."""
    due: list[str]
    """Due by `until`."""
    due_by_following: list[str]
    """Due between `until` and `following_check`, so the work belongs in the check at `until`."""
    can_wait: list[str]
    """Due after `following_check`, or after `until` if there is no such check."""
    unknown: list[str]
    """With no forecast, or none that can be placed on the clock of `until`."""
    risk: RiskBounds
    """That any of them fails by `until`, if none is replaced sooner."""
    warnings: list[str]
