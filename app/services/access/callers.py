"""Who makes a request, and what they may touch."""

from dataclasses import dataclass
from enum import StrEnum

from app.services.errors import Forbidden


class Role(StrEnum):
    GATEWAY = "gateway"
    READER = "reader"
    ADMIN = "admin"


@dataclass(frozen=True)
class Caller:
    name: str
    """What the audit trail records."""
    role: Role
    assets: frozenset[str] | None = None
    """The only assets that a limited gateway may write to."""

    def may_write_to(self, asset: str | None) -> bool:
        return self.assets is None or asset in self.assets

    def limit_in_words(self, subject: str) -> str:
        assets = ", ".join(sorted(self.assets or ()))
        return f"This key is limited to the assets {assets}, and {subject} is not on one of them."

    def require_asset(self, asset: str | None, subject: str) -> None:
        if not self.may_write_to(asset):
            raise Forbidden(f"{self.limit_in_words(subject)} Nothing was stored.")


LOCAL = Caller("local", Role.ADMIN)
"""A command on the database's own machine, or a loopback client before any key is made."""
