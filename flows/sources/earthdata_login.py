"""Whether Earthdata may be used, and with which of the user's logins. Opens no socket."""

import netrc
import os
from pathlib import Path
from typing import Literal

from db.settings.sources import SourceSettings

_HOST = "urs.earthdata.nasa.gov"


def login_problem(settings: SourceSettings | None = None) -> str | None:
    """Why the DPR flow is off, or None. Without `settings`, only the environment can show a mirror."""
    if settings is not None and settings.dpr_endpoint is not None:
        return None
    if os.environ.get("HYDROEST_SOURCE_ENDPOINT") if settings is None else settings.endpoint:
        return "the sources' endpoint names a mirror, so Earthdata is not contacted: set dpr_endpoint too"
    if login_strategy() == "environment":
        return None
    path = Path(os.environ.get("NETRC") or Path.home() / ".netrc")
    try:
        user, _, password = netrc.netrc(path).hosts.get(_HOST, ("", "", ""))
    except FileNotFoundError:
        user = password = ""
    except OSError as error:
        return f"no Earthdata login: {path} cannot be read: {error.strerror}"
    except (netrc.NetrcParseError, UnicodeError):
        # The parser's message can quote a password.
        return f"no Earthdata login: {path} is not a valid netrc file"
    if user and password:
        return None
    return (
        "no Earthdata login: set EARTHDATA_TOKEN, or EARTHDATA_USERNAME and EARTHDATA_PASSWORD, "
        f"or add {_HOST} to {path}"
    )


def login_strategy() -> Literal["environment", "netrc"]:
    """In earthaccess's words. Its default goes on to prompt, which would hang a worker."""
    token, user, password = (
        os.environ.get(f"EARTHDATA_{name}") for name in ("TOKEN", "USERNAME", "PASSWORD")
    )
    return "environment" if token or (user and password) else "netrc"
