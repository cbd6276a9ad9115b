"""The login that the stack's own Prefect server asks for, over HTTP and on its WebSockets."""

import os
import shlex

from db.errors import SetupError
from db.settings import Settings
from deploy.stack.home import Home

SERVER_VARIABLE = "PREFECT_SERVER_API_AUTH_STRING"
SECRET = "prefect-login"


def prefect_login(home: Home) -> str | None:
    """As `user:password`: the operator's, or else the home's own. None if it is switched off."""
    wanted = _is_wanted()
    if login := os.environ.get(SERVER_VARIABLE):
        source = SERVER_VARIABLE
    elif wanted:
        login, source = home.secret(SECRET, prefix="admin:"), str(home.secrets / SECRET)
    else:
        return None
    # With an empty one Prefect leaves its WebSockets open, and it cannot compare one that is not ASCII.
    if not (login and login.isascii() and login.isprintable()):
        raise SetupError(f"{source}: must hold one line like user:password, in ASCII")
    return login


def where_to_find_login(home: Home) -> str:
    """Never the login itself: what `up` prints may go to a log."""
    if os.environ.get(SERVER_VARIABLE):
        return f"the one in {SERVER_VARIABLE}"
    if _is_wanted():
        return f"see it with: cat {shlex.quote(str(home.secrets / SECRET))}"
    return (
        "none (HYDROEST_PREFECT_LOGIN=off): any user of this machine, or page in its browser, can use Prefect"
    )


def _is_wanted() -> bool:
    switch = Settings().prefect_login.lower()
    if switch not in ("on", "off"):
        raise SetupError(
            f"HYDROEST_PREFECT_LOGIN must be on or off; {SERVER_VARIABLE} sets a login of your own"
        )
    return switch == "on"
