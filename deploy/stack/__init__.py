"""The local stack: PostgreSQL, a Prefect server and the portal, as children of one command."""
