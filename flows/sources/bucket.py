"""One public bucket, read anonymously: every answer is whole, or an error that says why not."""

import random
import re
import time
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from obstore.exceptions import BaseError
from obstore.store import S3Store

from flows.sources.settings import AWS_REGION, SourceSettings

if TYPE_CHECKING:
    from obstore import GetOptions

T = TypeVar("T")

# These limits are ours. The first ends a download that trickles and so never falls silent.
_TIMEOUTS_A_REQUEST = 20
_LONGEST_BACKOFF_S = 30
_PAST_THE_END = "the file is shorter than its index says"


class SourceError(Exception):
    """A source failed. A file that is not there yet is no failure, and raises nothing."""

    def __init__(self, uri: str, cause: str) -> None:
        super().__init__(uri, cause)
        self.uri = uri
        self.cause = " ".join(cause.split())

    def __str__(self) -> str:
        return f"{self.uri}: {self.cause}"


class Interrupted(SourceError):
    """Another attempt may succeed."""


class Unreachable(Interrupted):
    """No answer came, so asking for another file would only add to the wait."""


class BrokenFile(SourceError):
    """The bucket works, but this file is not what it should be."""


class LoginRefused(SourceError):
    """No file of this source will come until the login is mended."""


class Stored(NamedTuple):
    """What a listing says of a file. The ETag changes when the file is replaced."""

    size_bytes: int
    etag: str
    modified: datetime


class Bucket:
    def __init__(self, name: str, settings: SourceSettings) -> None:
        self.name, self._settings = name, settings
        silence = timedelta(seconds=settings.timeout_s)
        self._store = S3Store(
            name,
            # All are stated, because the AWS_ variables belong to the product store.
            # This endpoint outranks the plain one, and so both of the variables that can name one.
            aws_endpoint_url_s3=settings.endpoint_url,
            region=AWS_REGION,
            virtual_hosted_style_request=False,
            s3_express=False,
            request_payer=False,
            skip_signature=True,  # so no credentials are sought
            client_options={
                "allow_http": settings.endpoint_url.startswith("http:"),
                "connect_timeout": silence,
                "read_timeout": silence,
                "timeout": _TIMEOUTS_A_REQUEST * silence,
            },
            # obstore takes a short 206 for a success, so the retries have to enclose our checks.
            retry_config={"max_retries": 0},
        )

    def uri(self, key: str) -> str:
        return f"s3://{self.name}/{key}"

    def listing(self, folder: str) -> dict[str, Stored]:
        """Each key in a folder, from all pages. An absent folder is empty."""
        listed = self._retried(f"{folder}/", lambda: self._store.list(folder).collect())
        return {
            entry["path"]: Stored(entry["size"], (entry["e_tag"] or "").strip('"'), entry["last_modified"])
            for entry in listed
        }

    def read(self, key: str, *, at_most_bytes: int) -> bytes | None:
        """None if the file is not there."""
        return self._retried(key, lambda: self._get(key, {}, None, at_most_bytes))

    def read_listed(self, key: str, size_bytes: int) -> bytes:
        """A file whose size a listing gave."""

        def checked() -> bytes:
            body = self._get(key, {}, None, size_bytes)
            if body is None:
                raise SourceError(self.uri(key), "it was listed, but is no longer in the bucket")
            return self._whole(key, body, size_bytes)

        return self._retried(key, checked)

    def read_range(self, key: str, start: int, stop: int | None, *, at_most_bytes: int) -> bytes | None:
        """From `start` to just before `stop`, or to the end. None if the file is not there."""
        options: GetOptions = {"range": {"offset": start} if stop is None else (start, stop)}
        return self._retried(key, lambda: self._get(key, options, stop, at_most_bytes))

    def _get(self, key: str, options: "GetOptions", stop: int | None, at_most_bytes: int) -> bytes | None:
        try:
            answer = self._store.get(key, options=options)
        except FileNotFoundError as error:
            if "NoSuchBucket" in str(error):
                raise
            return None
        first, end = answer.range
        if stop is not None and end != stop:
            raise BrokenFile(self.uri(key), _PAST_THE_END)
        if end - first > at_most_bytes:
            raise BrokenFile(self.uri(key), f"{end - first:,} bytes, where at most {at_most_bytes:,} are due")
        return self._whole(key, answer.bytes().to_bytes(), end - first)

    def _whole(self, key: str, body: bytes, size_bytes: int) -> bytes:
        if len(body) != size_bytes:
            raise Interrupted(self.uri(key), f"cut short: {len(body):,} bytes came of {size_bytes:,}")
        return body

    def _retried(self, key: str, request: Callable[[], T]) -> T:
        return retried(lambda: self._once(key, request), self._settings)

    def _once(self, key: str, request: Callable[[], T]) -> T:
        try:
            return request()
        except (BaseError, OSError) as error:
            kind, cause = _diagnosis(str(error), self._settings)
            raise kind(self.uri(key), cause) from error


def retried(request: Callable[[], T], settings: SourceSettings) -> T:
    for earlier in range(settings.attempts - 1):
        try:
            return request()
        except Interrupted:
            backoff_s = min(settings.first_backoff_s * 2**earlier, _LONGEST_BACKOFF_S)
            time.sleep(backoff_s * random.uniform(0.5, 1.5))
    return request()


def may_pass(status: int) -> bool:
    return status >= 500 or status in (408, 429)


def _diagnosis(report: str, settings: SourceSettings) -> tuple[type[SourceError], str]:
    """obstore has one type for nearly all failures: only its text tells them apart."""
    if "NoSuchBucket" in report:
        return SourceError, "there is no such bucket"
    if status := re.search(r"status code: ((\d{3})[A-Za-z ]*)", report):
        code = int(status[2])
        if code == 416:
            return BrokenFile, _PAST_THE_END
        return Interrupted if may_pass(code) else SourceError, f"the bucket answered {status[1]}"
    if "InvalidCertificate" in report:
        return Unreachable, f"the certificate of {settings.endpoint_url} is not trusted"
    if re.search(r"\bConnect\b", report):
        return Unreachable, f"no network: cannot connect to {settings.endpoint_url}"
    if "kind: Timeout" in report:
        return Unreachable, f"stalled: silent for {settings.timeout_s:g} s, or far too slow"
    if "NotPartial" in report:
        return SourceError, "the server ignores byte ranges"
    if "UnexpectedRange" in report:
        return Interrupted, "cut short: other bytes came than were asked for"
    if "HttpError" in report:
        return Interrupted, "cut short: the connection was dropped"
    if "InvalidListResponse" in report:
        return Interrupted, "the answer is not a bucket's listing"
    return SourceError, report.partition("\n")[0].removeprefix("Generic S3 error: ")[:200]
