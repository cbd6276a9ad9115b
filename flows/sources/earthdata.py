"""NASA's catalogue and downloads through earthaccess, with the timeouts and retries of the buckets."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import earthaccess
import requests
from earthaccess.exceptions import LoginAttemptFailure, LoginStrategyUnavailable
from requests.adapters import HTTPAdapter

from flows.sources.archive import ListedFile
from flows.sources.bucket import Interrupted, LoginRefused, SourceError, Unreachable, may_pass, retried
from flows.sources.dpr import login_strategy
from flows.sources.settings import SourceSettings

Box = tuple[float, float, float, float]

# These are ours. The catalogue gives sizes in megabytes, which may be rounded.
_SIZE_TOLERANCE = 0.005
_CHUNK_BYTES = 1 << 20
_MOST_GRANULES = 1_000_000


class Earthdata:
    def __init__(self, settings: SourceSettings) -> None:
        self._settings, self._mirror = settings, settings.dpr_endpoint
        self.search_url = f"{self._mirror}/search/" if self._mirror else earthaccess.PROD.cmr_base_url
        self._auth = earthaccess.Auth()

    def search(
        self, collection: str, version: str, start: datetime, end: datetime, bbox: Box | None
    ) -> list[dict[str, Any]]:
        """UMM-G records. The catalogue is open, so no login is sent."""
        query = earthaccess.DataGranules().mode(self.search_url)
        query.short_name(collection).version(version).temporal(start, end)
        if bbox is not None:
            query.bounding_box(*bbox)
        # earthaccess 0.17 warns of its own call, once for each granule.
        warnings.filterwarnings("ignore", r"As of version 1\.0, `DataGranule\.size`", FutureWarning)

        def once() -> list[dict[str, Any]]:
            with self._diagnosed(self.search_url), self._guarded(requests.Session()) as query.session:
                try:
                    return [granule["umm"] for granule in query.get(_MOST_GRANULES)]
                except RuntimeError as error:
                    raise error.__cause__ or error from None  # earthaccess hides the status behind the body
                except (KeyError, TypeError, requests.JSONDecodeError):
                    raise Interrupted(self.search_url, "the answer is not a list of granules") from None

        return retried(once, self._settings)

    def download(self, file: ListedFile, draft: Path) -> None:
        def once() -> None:
            size_bytes = 0
            with draft.open("wb") as out:
                for chunk in self._chunks(file.uri):
                    size_bytes += out.write(chunk)
                    if size_bytes > file.size_bytes * (1 + _SIZE_TOLERANCE):
                        raise SourceError(file.uri, f"more came than the {file.size_bytes:,} bytes listed")
            if size_bytes < file.size_bytes * (1 - _SIZE_TOLERANCE):
                raise Interrupted(file.uri, f"cut short: {size_bytes:,} bytes came of {file.size_bytes:,}")

        retried(once, self._settings)

    def _chunks(self, uri: str) -> Iterator[bytes]:
        """urllib3 holds the body to its Content-Length."""
        with self._diagnosed(uri), self._session(uri) as session, session.get(uri, stream=True) as answer:
            answer.raise_for_status()
            if "html" in answer.headers.get("Content-Type", ""):
                raise LoginRefused(uri, "a web page came in place of the file: check the Earthdata login")
            yield from answer.iter_content(_CHUNK_BYTES)

    def _session(self, uri: str) -> requests.Session:
        if self._mirror:
            return self._guarded(requests.Session())
        if not self._auth.authenticated:
            # earthaccess would take an empty token, as a compose file leaves one, in place of the password.
            if os.environ.get("EARTHDATA_TOKEN") == "":
                os.environ.pop("EARTHDATA_TOKEN", None)
            try:
                self._auth.login(strategy=login_strategy(), system=earthaccess.PROD)
            except (LoginAttemptFailure, LoginStrategyUnavailable, KeyError):
                raise LoginRefused(uri, "Earthdata did not accept the login") from None
        return self._guarded(self._auth.get_session())

    def _guarded(self, session: requests.Session) -> requests.Session:
        origin = urlsplit(self.search_url)
        within = f"{origin.scheme}://{origin.netloc}/" if self._mirror else f"{origin.scheme}://"
        for scheme in ("http://", "https://"):
            session.mount(scheme, _Guard(within, self._settings.timeout_s))
        session.trust_env = not self._mirror  # or a mirror could be sent a login from .netrc
        return session

    @contextmanager
    def _diagnosed(self, uri: str) -> Iterator[None]:
        """The original error is dropped: it can quote a signed address or a header."""
        try:
            yield
        except requests.HTTPError as error:
            code = error.response.status_code if error.response is not None else 500
            if code in (401, 403):
                advice = "check the Earthdata login, and that it has approved GES DISC"
                raise LoginRefused(uri, f"the server answered {code}: {advice}") from None
            kind = Interrupted if may_pass(code) else SourceError
            raise kind(uri, f"the server answered {code}") from None
        except requests.exceptions.ChunkedEncodingError:
            raise Interrupted(uri, "cut short: the connection was dropped") from None
        except requests.exceptions.SSLError:
            raise Unreachable(uri, "no secure connection: the certificate or the handshake failed") from None
        except (requests.ConnectionError, requests.Timeout) as error:
            if "timed out" in str(error):
                raise Unreachable(uri, f"stalled: silent for {self._settings.timeout_s:g} s") from None
            raise Unreachable(uri, "no network: cannot connect") from None
        except requests.RequestException as error:
            raise SourceError(uri, f"the request failed: {type(error).__name__}") from None


class _Guard(HTTPAdapter):
    """Gives every request a timeout, and keeps it, redirected or not, on the mirror or on HTTPS."""

    def __init__(self, within: str, timeout_s: float) -> None:
        super().__init__()
        self._within, self._timeout_s = within, timeout_s

    def send(self, request: requests.PreparedRequest, *args: Any, **options: Any) -> requests.Response:
        address = str(request.url).partition("?")[0]
        if not address.lower().startswith(self._within.lower()):
            raise SourceError(address, f"not followed: it does not start with {self._within}")
        options["timeout"] = self._timeout_s
        return super().send(request, *args, **options)
