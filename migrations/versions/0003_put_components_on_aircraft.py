"""Give assets meters, components a life of their own, and events their details and author"""

import json

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_SERIAL = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    for table in ("events", "voided_events"):
        op.add_column(table, sa.Column("details", sa.Text()))
        op.add_column(table, sa.Column("received_by", sa.Text()))
        op.add_column(table, sa.Column("import_id", sa.BigInteger()))
    op.add_column("assets", sa.Column("settings", sa.Text()))
    op.add_column("forecasts", sa.Column("due_at", sa.Double()))
    op.create_index("ix_forecasts_due_at", "forecasts", ["due_at"])
    for column in (
        sa.Column("clock", sa.Text(), nullable=False, server_default="usage"),
        sa.Column("initial_age", sa.Double(), nullable=False, server_default="0"),
        sa.Column("prior_usage", sa.Text()),
        sa.Column("position", sa.Text()),
        sa.Column("moved", sa.Boolean(), nullable=False, server_default=sa.false()),
    ):
        op.add_column("components", column)
    _copy_clocks()
    op.create_table(
        "meters",
        sa.Column("asset", sa.Text(), sa.ForeignKey("assets.id"), primary_key=True),
        sa.Column("name", sa.Text(), primary_key=True),
        sa.Column("log", sa.BigInteger(), sa.ForeignKey("logs.id"), nullable=False),
        sa.Column("outline", sa.Text()),
    )
    op.create_table(
        "mountings",
        sa.Column("log", sa.BigInteger(), sa.ForeignKey("components.log"), primary_key=True),
        sa.Column("number", sa.Integer(), primary_key=True),
        sa.Column("asset", sa.Text(), sa.ForeignKey("assets.id")),
        sa.Column("position", sa.Text()),
        sa.Column("since", sa.Double(), nullable=False),
        sa.Column("until", sa.Double()),
        sa.Column("displaced_at", sa.Double()),
    )
    op.create_index("ix_mountings_asset", "mountings", ["asset", "position"])
    op.execute(
        "INSERT INTO mountings (log, number, asset, since) "
        "SELECT log, 0, asset, installed_at FROM components WHERE asset IS NOT NULL"
    )
    _create_archive()
    _record_imports()


def _record_imports() -> None:
    op.add_column("voided_events", sa.Column("replaced_by", sa.BigInteger()))
    op.add_column(
        "voided_events",
        sa.Column("undone", sa.Boolean(), nullable=False, server_default=sa.false()),
    )
    op.create_table(
        "imports",
        sa.Column("id", _SERIAL, primary_key=True),
        sa.Column("model", sa.Text(), nullable=False),
        sa.Column("file_name", sa.Text()),
        sa.Column("idempotency_key", sa.Text()),
        sa.Column("created_at", sa.Double(), nullable=False),
        sa.Column("created_by", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text()),
        sa.Column("accepted", sa.BigInteger(), nullable=False),
        sa.Column("duplicates", sa.BigInteger(), nullable=False),
        sa.Column("replaced", sa.BigInteger(), nullable=False),
        sa.Column("components_created", sa.BigInteger(), nullable=False),
        sa.Column("model_created_at", sa.Double()),
        sa.Column("undone_at", sa.Double()),
        sa.Column("undone_by", sa.Text()),
        sa.Column("undone_because", sa.Text()),
        sa.Column("undoing", sa.Text()),
    )
    op.create_index("ix_imports_idempotency_key", "imports", ["idempotency_key"])
    op.create_table(
        "import_logs",
        sa.Column("id", _SERIAL, primary_key=True),
        sa.Column("import_id", sa.BigInteger(), sa.ForeignKey("imports.id"), nullable=False),
        sa.Column("log", sa.BigInteger(), sa.ForeignKey("logs.id"), nullable=False),
        sa.Column("created", sa.Boolean(), nullable=False),
        sa.Column("registrations", sa.Text()),
    )
    for column in ("import_id", "log"):
        op.create_index(f"ix_import_logs_{column}", "import_logs", [column])
    op.create_table(
        "import_repeats",
        sa.Column("import_id", sa.BigInteger(), sa.ForeignKey("imports.id"), primary_key=True),
        sa.Column("log", sa.BigInteger(), sa.ForeignKey("logs.id"), primary_key=True),
        sa.Column("type", sa.SmallInteger(), primary_key=True),
        sa.Column("member", sa.Text(), primary_key=True),
        sa.Column("times", sa.LargeBinary(), nullable=False),
    )


def _create_archive() -> None:
    op.create_table(
        "archive",
        sa.Column("id", _SERIAL, primary_key=True),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("components", sa.Integer(), nullable=False),
        sa.Column("archived_at", sa.Double(), nullable=False),
        sa.Column("archived_by", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text()),
        sa.Column("restored_at", sa.Double()),
        sa.Column("restored_by", sa.Text()),
        sa.Column("restored_as", sa.Text()),
        sa.Column("restored_because", sa.Text()),
        sa.Column("content", sa.Text(), nullable=False),
    )


def _copy_clocks() -> None:
    """Before this revision, a component's times are always of its model's kind."""
    connection = op.get_bind()
    latest = sa.text(
        "SELECT id, document FROM models JOIN model_revisions "
        "ON model = id AND model_revisions.revision = models.revision"
    )
    mark = sa.text("UPDATE components SET clock = 'calendar' WHERE model = :model")
    for model, document in connection.execute(latest).all():
        if json.loads(document)["clock"]["kind"] == "calendar":
            connection.execute(mark, {"model": model})
