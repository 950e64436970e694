"""The tables.

Times on a component's clock are stamps (see `app.schemas.clock`). Wall-clock times are seconds
since 1970-01-01 UTC. Documents are JSON text, which keeps the order of their keys.
"""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    SmallInteger,
    Table,
    Text,
    false,
    text,
)

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
        "ix": "ix_%(table_name)s_%(column_0_name)s",
    }
)

_Serial = BigInteger().with_variant(Integer, "sqlite")  # SQLite numbers only INTEGER keys

models = Table(
    "models",
    metadata,
    Column("id", Text, primary_key=True),
    Column("revision", Integer, nullable=False),
    Column("revised_at", Double),  # that revision's `created_at`, without reading past its document
)

model_revisions = Table(
    "model_revisions",
    metadata,
    Column("model", Text, ForeignKey("models.id"), primary_key=True),
    Column("revision", Integer, primary_key=True),
    Column("document", Text, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("created_by", Text, nullable=False),
)

# A component, an asset and a meter each own one log of events.
logs = Table("logs", metadata, Column("id", _Serial, primary_key=True))

assets = Table(
    "assets",
    metadata,
    Column("id", Text, primary_key=True),
    Column("log", BigInteger, ForeignKey("logs.id"), nullable=False, unique=True),
    Column("clock", Text),  # the kind of its times, once it has a transition
    Column("history_version", BigInteger, nullable=False),
    Column("settings", Text),  # JSON: its stated utilisation and its checks
)

meters = Table(
    "meters",
    metadata,
    Column("asset", Text, ForeignKey("assets.id"), primary_key=True),
    Column("name", Text, primary_key=True),
    Column("log", BigInteger, ForeignKey("logs.id"), nullable=False),
    Column("outline", Text),  # JSON, which follows from the log: see `app.store.meters.Outline`
)

components = Table(
    "components",
    metadata,
    Column("log", _Serial, ForeignKey("logs.id"), primary_key=True, autoincrement=False),
    Column("id", Text, nullable=False, unique=True),
    Column("model", Text, ForeignKey("models.id"), nullable=False, index=True),
    Column("model_revision", Integer, nullable=False),
    Column("asset", Text, ForeignKey("assets.id"), index=True),  # where it is now
    Column("installed_at", Double, nullable=False),
    Column("initial_state", Text),
    Column("default_state", Text),  # in force if neither that nor its asset gives a state
    Column("inferred", Boolean, nullable=False),  # its start came from imports, not registration
    Column("ended_at", Double),  # the time of its outcome
    Column("history_version", BigInteger, nullable=False),  # events stored, plus events voided
    Column("edition", BigInteger, nullable=False),  # rises with every change to its answers
    Column("rewrites", BigInteger, nullable=False),  # rises with every change but an append
    Column("high_water", Double, nullable=False),  # no event of its history was ever later
    Column("stale_since", Double),  # set while its stored forecast is out of date
    Column("attributes", Text),  # a JSON object with sorted keys, or null for none
    Column("clock", Text, nullable=False, server_default="usage"),  # the kind of its times
    Column("initial_age", Double, nullable=False, server_default="0"),
    Column("prior_usage", Text),  # like `attributes`: what other meters had run by installation
    Column("position", Text),
    Column("moved", Boolean, nullable=False, server_default=false()),  # see its mountings if so
    Index(
        "ix_components_stale_since",
        "stale_since",
        sqlite_where=text("stale_since IS NOT NULL"),
        postgresql_where=text("stale_since IS NOT NULL"),
    ),
)

# A component that has never been on an asset may have no row here.
mountings = Table(
    "mountings",
    metadata,
    Column("log", BigInteger, ForeignKey("components.log"), primary_key=True),
    Column("number", Integer, primary_key=True),
    Column("asset", Text, ForeignKey("assets.id")),
    Column("position", Text),
    Column("since", Double, nullable=False),
    Column("until", Double),
    Column("displaced_at", Double),
    Index("ix_mountings_asset", "asset", "position"),
)

tags = Table(
    "tags",
    metadata,
    Column("log", BigInteger, ForeignKey("components.log"), primary_key=True),
    Column("tag", Text, primary_key=True, index=True),
)


def _event_columns(*, keyed: bool) -> list[Column]:  # type: ignore[type-arg]
    return [
        Column("log", BigInteger, ForeignKey("logs.id"), primary_key=keyed, nullable=False),
        Column("time", Double, primary_key=keyed, nullable=False),
        Column("type", SmallInteger, primary_key=keyed, nullable=False),
        Column("member", Text, primary_key=keyed, nullable=False),  # empty unless one is replaced
        Column("state", Text),
        Column("value", Double),
        Column("channel_values", Text),
        Column("kind", Text),
        Column("mode", Text),
        Column("details", Text),  # a JSON object of its other fields, such as a note
        Column("received_at", Double, nullable=False),
        Column("received_by", Text),  # null if it was stored before schema 0003
        # Unchecked and with no index, which would slow imports. It is negated once the event has
        # been posted too, so that undoing the import leaves it.
        Column("import_id", BigInteger),
    ]


events = Table("events", metadata, *_event_columns(keyed=True), sqlite_with_rowid=False)

# The audit trail: voided events, and the rulings and registrations that others replaced.
voided_events = Table(
    "voided_events",
    metadata,
    Column("id", _Serial, primary_key=True),
    *_event_columns(keyed=False),
    Column("voided_at", Double, nullable=False),
    Column("voided_by", Text, nullable=False),
    Column("reason", Text),
    Column("replaced_by", BigInteger),  # the import whose undoing would bring it back
    # An import's undoing voided it or brought it back, so it does not bar the same event.
    Column("undone", Boolean, nullable=False, server_default=false()),
    Index("ix_voided_events_log", "log", "id"),
)

imports = Table(
    "imports",
    metadata,
    Column("id", _Serial, primary_key=True),
    Column("model", Text, nullable=False),
    Column("file_name", Text),
    Column("idempotency_key", Text, index=True),
    Column("created_at", Double, nullable=False),
    Column("created_by", Text, nullable=False),
    Column("reason", Text),
    Column("accepted", BigInteger, nullable=False),
    Column("duplicates", BigInteger, nullable=False),
    Column("replaced", BigInteger, nullable=False),
    Column("components_created", BigInteger, nullable=False),
    Column("model_created_at", Double),  # the time of the model's first revision, if it made that
    Column("undone_at", Double),
    Column("undone_by", Text),
    Column("undone_because", Text),
    Column("undoing", Text),  # JSON: what undoing it did
)

# The components and meters that an import named. Rows are added under their locks, so in order.
import_logs = Table(
    "import_logs",
    metadata,
    Column("id", _Serial, primary_key=True),
    Column("import_id", BigInteger, ForeignKey("imports.id"), nullable=False, index=True),
    Column("log", BigInteger, ForeignKey("logs.id"), nullable=False, index=True),
    Column("created", Boolean, nullable=False),
    Column("registrations", Text),  # JSON: before and after, if it changed that
)

# The stored events that an import gave again. They stay if the import that stored them is undone.
import_repeats = Table(
    "import_repeats",
    metadata,
    Column("import_id", BigInteger, ForeignKey("imports.id"), primary_key=True),
    Column("log", BigInteger, ForeignKey("logs.id"), primary_key=True),
    Column("type", SmallInteger, primary_key=True),
    Column("member", Text, primary_key=True),
    Column("times", LargeBinary, nullable=False),  # little-endian doubles, deflated
)

# Archived components and models. An entry stays when it is restored, as a record of both.
archive = Table(
    "archive",
    metadata,
    Column("id", _Serial, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("name", Text, nullable=False),
    Column("components", Integer, nullable=False),
    Column("archived_at", Double, nullable=False),
    Column("archived_by", Text, nullable=False),
    Column("reason", Text),
    Column("restored_at", Double),
    Column("restored_by", Text),
    Column("restored_as", Text),
    Column("restored_because", Text),
    Column("content", Text, nullable=False),  # see `app.services.archive.entries.Content`
)

# Summaries and forecasts are caches. `build` names the code that made them.
summaries = Table(
    "summaries",
    metadata,
    Column("log", _Serial, ForeignKey("components.log"), primary_key=True, autoincrement=False),
    Column("build", Text, nullable=False),
    Column("model_revision", Integer, nullable=False),
    Column("time", Double, nullable=False),  # it covers the events up to this one
    Column("data", LargeBinary, nullable=False),
)

_SORT_COLUMNS = {
    **dict.fromkeys(("by_component", "by_asset"), LargeBinary),
    **dict.fromkeys(("by_reading", "by_due", "by_risk", "by_life"), Double),
}
"""The fleet list's other orders. Names are bytes, which every database orders alike."""

forecasts = Table(
    "forecasts",
    metadata,
    Column("log", _Serial, ForeignKey("components.log"), primary_key=True, autoincrement=False),
    Column("build", Text, nullable=False),
    Column("edition", BigInteger, nullable=False),
    Column("action", Text, nullable=False),
    Column("urgency", SmallInteger, nullable=False),
    Column("due", Double, nullable=False),
    Column("overdue_at", Double, index=True),  # on a calendar clock, until that has happened
    Column("leased_until", Double, nullable=False),
    Column("status", Text),
    Column("curve", LargeBinary),
    Column("due_at", Double, index=True),  # the stamp of its due date
    Index("ix_forecasts_urgency", "urgency", "due", "log"),
    *(Column(name, kind) for name, kind in _SORT_COLUMNS.items()),
    *(Index(f"ix_forecasts_{name}", name, "log") for name in _SORT_COLUMNS),
)

# The advice that the feed last gave for a component. It is no cache, and outlives the forecast.
reported_advice = Table(
    "reported_advice",
    metadata,
    Column("log", _Serial, ForeignKey("components.log"), primary_key=True, autoincrement=False),
    Column("action", Text, nullable=False),
    Column("overdue", Boolean),  # null from the migration until the next forecast
    Column("model_revision", Integer, nullable=False),
    Column("since", Double, nullable=False),
    Column("margin_at_level", Double),
    Column("calmer_since", Double),
    Column("calmer_since_age", Double),
    Column("review_at", Double, index=True),
)

changes = Table(
    "changes",
    metadata,
    Column("id", _Serial, primary_key=True, autoincrement=False),  # in the order of commits
    Column("token", Text, nullable=False),  # random, so unlike `id` never reused after a restore
    # It refers to the log, so that an entry stays in the feed when its component is archived.
    Column("log", BigInteger, ForeignKey("logs.id"), nullable=False, index=True),
    Column("document", Text, nullable=False),
    Column("open_action", Text),  # its action, until it is acknowledged or superseded
    Column("acknowledged_at", Double),
    Column("acknowledged_by", Text),
    Column("note", Text),
    Index("ix_changes_open_action", "open_action", "id"),
)

receivers = Table(
    "receivers",
    metadata,
    Column("id", Text, primary_key=True),  # a hash: the URL may hold a secret
    Column("queued_through", BigInteger, nullable=False),  # the id of a change
    Column("holder", Text, nullable=False),
    Column("leased_until", Double, nullable=False),
)

# The changes that a receiver has yet to accept.
deliveries = Table(
    "deliveries",
    metadata,
    Column("receiver", Text, ForeignKey("receivers.id"), primary_key=True),
    Column("log", BigInteger, primary_key=True),
    Column("change", BigInteger, ForeignKey("changes.id"), primary_key=True),
    Column("attempts", Integer, nullable=False),
    Column("next_at", Double, nullable=False),
    Index("ix_deliveries_next_at", "receiver", "next_at", "change"),
)

jobs = Table(
    "jobs",
    metadata,
    Column("id", Text, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("model", Text, nullable=False),
    Column("options", Text, nullable=False),
    Column("status", Text, nullable=False, index=True),
    Column("progress", Double, nullable=False),
    Column("stage", Text, nullable=False),
    Column("attempts", Integer, nullable=False),
    Column("leased_until", Double, nullable=False),
    Column("created_at", Double, nullable=False),
    Column("created_by", Text, nullable=False),
    Column("finished_at", Double),
    Column("result", Text),
    Column("reason", Text),
)

uploads = Table(
    "uploads",
    metadata,
    Column("job", Text, ForeignKey("jobs.id"), primary_key=True),
    Column("data", LargeBinary, nullable=False),
)

api_keys = Table(
    "api_keys",
    metadata,
    Column("id", Text, primary_key=True),
    Column("digest", Text, nullable=False, unique=True),
    Column("name", Text, nullable=False),
    Column("role", Text, nullable=False),
    Column("assets", Text),  # a JSON array, for a gateway that is limited to some
    Column("created_at", Double, nullable=False),
    Column("revoked_at", Double),
)
