"""Which addresses have had each alert, and which of Prefect's schedules are paused."""

from alembic import op

revision = "7"
down_revision = "6"

TABLES = """
    ALTER TABLE alerts
        ADD COLUMN recovered boolean NOT NULL DEFAULT false,
        ADD COLUMN notified text[] NOT NULL DEFAULT '{}';
    CREATE TABLE pauses (name text PRIMARY KEY, since timestamptz NOT NULL)
"""


def upgrade() -> None:
    op.get_bind().exec_driver_sql(TABLES)
