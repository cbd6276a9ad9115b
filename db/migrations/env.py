"""Alembic's entry point. `db.schema.migrate` hands it an open connection."""

from alembic import context

from db.tables import Base

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=Base.metadata,
    # Prefect keeps its own history under Alembic's default name.
    version_table="catalogue_version",
)
with context.begin_transaction():
    context.run_migrations()
