"""Questions to a Prefect server, and its login. Prefect's own client is avoided: its import takes seconds."""

import base64
import os
import shlex
from typing import Any

import httpx

from db.errors import SetupError
from db.settings.installation import Settings
from deploy.stack.home import Home

CREDENTIALS = ("PREFECT_API_AUTH_STRING", "PREFECT_API_KEY")
# That of `flows.runtime.deployments`, which imports Prefect.
WORK_POOL = "hydroest"

SERVER_VARIABLE = "PREFECT_SERVER_API_AUTH_STRING"
SECRET = "prefect-login"


def external_api_url() -> str:
    """Empty if the stack is to run its own server."""
    return os.environ.get("PREFECT_API_URL", "").rstrip("/")


def external_ui_url(api_url: str) -> str:
    """The UI of the server that PREFECT_API_URL names, once it is seen to answer and to let us in."""
    # Not /health, which answers anybody.
    ask(api_url, "/hello")
    return os.environ.get("PREFECT_UI_URL") or _public(api_url).removesuffix("/api")


def online_workers(api_url: str) -> list[str]:
    """The names of those of our work pool. Prefect takes one for offline after three missed heartbeats."""
    if not ask(api_url, "/work_pools/filter", {"work_pools": {"name": {"any_": [WORK_POOL]}}}):
        return []
    online = {"workers": {"status": {"any_": ["ONLINE"]}}}
    return [worker["name"] for worker in ask(api_url, f"/work_pools/{WORK_POOL}/workers/filter", online)]


def ask(api_url: str, path: str, body: dict[str, Any] | None = None) -> Any:
    """The answer to a GET or, with a body, to a POST."""
    public_url = _public(api_url)
    verify = os.environ.get("PREFECT_API_TLS_INSECURE_SKIP_VERIFY", "").lower() not in ("1", "true")
    credential = next((name for name in CREDENTIALS if os.environ.get(name)), None)
    try:
        answer = httpx.request(
            "GET" if body is None else "POST",
            api_url + path,
            json=body,
            headers={"Authorization": _authorization(credential)} if credential else {},
            timeout=10,
            follow_redirects=True,
            verify=verify,
        )
    except (httpx.LocalProtocolError, UnicodeError):  # whose messages would quote it
        raise SetupError(f"{credential} holds a character that cannot be sent") from None
    except httpx.HTTPError as error:
        raise SetupError(f"{public_url}: Prefect does not answer ({error}); check PREFECT_API_URL") from None
    if answer.status_code in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN):
        if credential is None:
            raise SetupError(f"{public_url}: Prefect wants a login: set {CREDENTIALS[0]} to user:password")
        raise SetupError(f"{public_url}: Prefect does not accept {credential}")
    # The UI answers any path, with a page.
    if answer.is_error or "json" not in answer.headers.get("content-type", ""):
        raise SetupError(f"{public_url} is not a healthy Prefect API; PREFECT_API_URL usually ends in /api")
    return answer.json()


def _authorization(credential: str) -> str:
    secret = os.environ[credential]
    if credential == "PREFECT_API_KEY":
        return f"Bearer {secret}"
    return f"Basic {base64.b64encode(secret.encode()).decode()}"


def _public(api_url: str) -> str:
    try:
        return str(httpx.URL(api_url).copy_with(userinfo=b""))
    except httpx.InvalidURL:
        raise SetupError("PREFECT_API_URL must be like http://host:4200/api") from None


def prefect_login(home: Home) -> str | None:
    """What the stack's own server asks for, over HTTP and on its WebSockets. None if that is switched off.

    It is `user:password`: the operator's, or else the home's own.
    """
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
