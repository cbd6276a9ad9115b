"""A Prefect server with its UI."""

import sys

from sqlalchemy import URL

from deploy.stack.child import Child
from deploy.stack.databases import spelled
from deploy.stack.environment import changed, prefect_variables
from deploy.stack.home import Home
from deploy.stack.ports import LOOPBACK, http_url
from deploy.stack.prefect_login import SERVER_VARIABLE, prefect_login

# Prefect's driver, asyncpg, takes libpq's TLS options from the environment but not from SQLAlchemy's URL.
TLS_OPTIONS = ("sslmode", "sslrootcert", "sslcert", "sslkey", "sslcrl")
ADDRESS_OPTIONS = ("host", "port", "user", "password", "passfile")


def prefect_server(home: Home, database: URL, port: int) -> Child:
    ui_url = http_url(port)
    environment = changed(
        {
            **prefect_variables(home, f"{ui_url}/api", ui_url, embedded=True),
            **_database_variables(database),
            SERVER_VARIABLE: prefect_login(home),
            # Relative, so that the UI works as localhost too, and through a tunnel on any port.
            "PREFECT_SERVER_UI_API_URL": "/api",
            # By default any site's page, in the operator's browser, could read its answers.
            "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": ui_url,
            # By default Prefect copies the UI into its own package, which may be read-only.
            "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home.prefect / "ui"),
            "PYTHONUNBUFFERED": "1",
        }
    )
    argv = [sys.executable, "-P", "-m", "prefect", "server", "start", "--ui"]
    # In its own folder, where it meets no .env or prefect.toml of the user's.
    return Child("prefect", [*argv, "--host", LOOPBACK, "--port", str(port)], home, environment, home.prefect)


def _database_variables(database: URL) -> dict[str, str]:
    driver = "sqlite+aiosqlite" if database.drivername == "sqlite" else "postgresql+asyncpg"
    query = database.query
    url = database.set(drivername=driver, query={key: query[key] for key in ADDRESS_OPTIONS if key in query})
    tls = {f"PG{key.upper()}": str(query[key]) for key in TLS_OPTIONS if key in query}
    return {"PREFECT_SERVER_DATABASE_CONNECTION_URL": spelled(url), **tls}
