"""What unattended operation keeps: hourly sums, unfinished uploads, settled scans, failures and alerts."""

from alembic import op

revision = "2"
down_revision = "1"


def upgrade() -> None:
    op.execute("""
        ALTER TABLE products ADD COLUMN sums_key text;
        CREATE INDEX products_stored ON products (published_at) WHERE removed_at IS NULL;
        CREATE TABLE loose_files (
            store_key text PRIMARY KEY,
            noted_at timestamptz NOT NULL DEFAULT now()
        );
        CREATE TABLE settled_scans (
            domain text NOT NULL,
            time timestamptz NOT NULL,
            inputs text NOT NULL,
            gfs_gap_s double precision NOT NULL,
            settled_at timestamptz NOT NULL,
            PRIMARY KEY (domain, time)
        );
        CREATE TABLE source_checks (
            source text PRIMARY KEY,
            checked_at timestamptz NOT NULL,
            newest_time timestamptz,
            error text
        );
        CREATE TABLE failures (
            domain text NOT NULL,
            subject text NOT NULL,
            attempts bigint NOT NULL,
            reason text,
            last_at timestamptz NOT NULL,
            PRIMARY KEY (domain, subject)
        );
        CREATE TABLE alerts (
            subject text PRIMARY KEY,
            since timestamptz NOT NULL,
            announced boolean NOT NULL,
            delivered boolean NOT NULL
        );
    """)
