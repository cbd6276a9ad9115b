"""The portal, as a process."""

import os
import sys
from urllib.parse import urlsplit

from sqlalchemy import URL

from deploy.stack.child import Child
from deploy.stack.databases import spelled
from deploy.stack.environment import Changes, changed
from deploy.stack.home import Home
from deploy.stack.ports import LOOPBACK


def portal_server(home: Home, reader: URL, port: int, prefect_ui_url: str) -> Child:
    environment = changed(
        {
            **portal_variables(),
            "HYDROEST_HOME": str(home.root),
            "HYDROEST_DATABASE_URL": spelled(reader),
            "HYDROEST_SECRET_KEY": home.secret("portal-key"),
            **_prefect_addresses(prefect_ui_url),
        }
    )
    return Child("portal", portal_command(LOOPBACK, port), home, environment, home.run)


def _prefect_addresses(ui_url: str) -> Changes:
    """Only an address that the operator chose is for the public, and not one that follows from the API's."""
    api, ui = urlsplit(os.environ.get("PREFECT_API_URL", f"{ui_url}/api")), urlsplit(ui_url)
    is_chosen = (api.scheme, api.hostname, api.port) != (ui.scheme, ui.hostname, ui.port)
    public = os.environ.get("HYDROEST_PREFECT_UI_URL") or (ui_url if is_chosen else None)
    return {"HYDROEST_PREFECT_UI_URL": public, "HYDROEST_LOCAL_PREFECT_UI_URL": ui_url}


def portal_command(host: str, port: int) -> list[str]:
    # -P, for the working folder might hold a `db` or a `portal`.
    return [sys.executable, "-P", "-m", "portal.server", host, str(port)]


def portal_variables() -> Changes:
    from portal.serving_settings import ServingSettings

    # A wrong setting gets its one line here, and not a traceback in the portal's log.
    ServingSettings.read()
    not_its_own = [name for name in os.environ if name.startswith(("PREFECT_", "EARTHDATA_"))]
    return {**dict.fromkeys(not_its_own), "DJANGO_SETTINGS_MODULE": None, "PYTHONUNBUFFERED": "1"}
