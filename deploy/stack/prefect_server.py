"""A Prefect server with its UI, or the check that the user's own answers."""

import os
import sys

import httpx
from sqlalchemy import URL

from db.errors import SetupError
from deploy.stack.child import Child
from deploy.stack.databases import spelled
from deploy.stack.environment import changed, prefect_variables
from deploy.stack.home import Home
from deploy.stack.ports import LOOPBACK, http_url

# Prefect's driver, asyncpg, takes libpq's TLS options from the environment but not from SQLAlchemy's URL.
TLS_OPTIONS = ("sslmode", "sslrootcert", "sslcert", "sslkey", "sslcrl")
ADDRESS_OPTIONS = ("host", "port", "user", "password", "passfile")


def prefect_server(home: Home, database: URL, port: int) -> Child:
    ui_url = http_url(port)
    environment = changed(
        {
            **prefect_variables(home, f"{ui_url}/api", ui_url, embedded=True),
            **_database_variables(database),
            # Relative, so that the UI works as localhost too, and through a tunnel on any port.
            "PREFECT_SERVER_UI_API_URL": "/api",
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


def external_ui_url(api_url: str) -> str:
    """The UI of the server that PREFECT_API_URL names, once its API is seen to answer."""
    try:
        public_url = str(httpx.URL(api_url).copy_with(userinfo=b""))
    except httpx.InvalidURL:
        raise SetupError("PREFECT_API_URL must be like http://host:4200/api") from None
    verify = os.environ.get("PREFECT_API_TLS_INSECURE_SKIP_VERIFY", "").lower() not in ("1", "true")
    try:
        answer = httpx.get(f"{api_url}/health", timeout=10, follow_redirects=True, verify=verify)
    except httpx.HTTPError as error:
        raise SetupError(f"{public_url}: Prefect does not answer ({error}); check PREFECT_API_URL") from None
    # Prefect's own client holds the credentials. The UI answers any path, with a page.
    wants_credentials = answer.status_code in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN)
    if not wants_credentials and (answer.is_error or "html" in answer.headers.get("content-type", "")):
        raise SetupError(f"{public_url} is not a healthy Prefect API; PREFECT_API_URL usually ends in /api")
    return os.environ.get("PREFECT_UI_URL") or public_url.removesuffix("/api")
