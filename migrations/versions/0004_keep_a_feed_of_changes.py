"""Keep a feed of changes in advice with its webhooks' queue, and sort the fleet by column"""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

_Serial = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    for name in ("by_component", "by_asset", "by_reading", "by_due", "by_risk", "by_life"):
        kind = sa.LargeBinary() if name in ("by_component", "by_asset") else sa.Double()
        op.add_column("forecasts", sa.Column(name, kind))
        op.create_index(f"ix_forecasts_{name}", "forecasts", [name, "log"])
    _create_feed()
    _create_queue()
    # The advice that planners have seen already is no news.
    op.execute(
        "INSERT INTO reported_advice (log, action, model_revision, since) "
        "SELECT forecasts.log, action, model_revision, 0 FROM forecasts "
        "JOIN components ON components.log = forecasts.log WHERE action != 'unknown'"
    )


def _create_feed() -> None:
    op.create_table(
        "reported_advice",
        sa.Column(
            "log", _Serial, sa.ForeignKey("components.log"), primary_key=True, autoincrement=False
        ),
        sa.Column("action", sa.Text(), nullable=False),
        sa.Column("overdue", sa.Boolean()),
        sa.Column("model_revision", sa.Integer(), nullable=False),
        sa.Column("since", sa.Double(), nullable=False),
        sa.Column("margin_at_level", sa.Double()),
        sa.Column("calmer_since", sa.Double()),
        sa.Column("calmer_since_age", sa.Double()),
        sa.Column("review_at", sa.Double()),
    )
    op.create_index("ix_reported_advice_review_at", "reported_advice", ["review_at"])
    op.create_table(
        "changes",
        sa.Column("id", _Serial, primary_key=True, autoincrement=False),
        sa.Column("token", sa.Text(), nullable=False),
        sa.Column("log", sa.BigInteger(), sa.ForeignKey("logs.id"), nullable=False),
        sa.Column("document", sa.Text(), nullable=False),
        sa.Column("open_action", sa.Text()),
        sa.Column("acknowledged_at", sa.Double()),
        sa.Column("acknowledged_by", sa.Text()),
        sa.Column("note", sa.Text()),
    )
    op.create_index("ix_changes_log", "changes", ["log"])
    op.create_index("ix_changes_open_action", "changes", ["open_action", "id"])


def _create_queue() -> None:
    op.create_table(
        "receivers",
        sa.Column("id", sa.Text(), primary_key=True),
        sa.Column("queued_through", sa.BigInteger(), nullable=False),
        sa.Column("holder", sa.Text(), nullable=False),
        sa.Column("leased_until", sa.Double(), nullable=False),
    )
    op.create_table(
        "deliveries",
        sa.Column("receiver", sa.Text(), sa.ForeignKey("receivers.id"), primary_key=True),
        sa.Column("log", sa.BigInteger(), primary_key=True),
        sa.Column("change", sa.BigInteger(), sa.ForeignKey("changes.id"), primary_key=True),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("next_at", sa.Double(), nullable=False),
    )
    op.create_index("ix_deliveries_next_at", "deliveries", ["receiver", "next_at", "change"])
