"""A file that a source has, before it is fetched."""

from datetime import datetime

from pydantic import BaseModel


class ListedFile(BaseModel, frozen=True):
    """`start` and `end` are the period that it covers. For an instant they are equal."""

    uri: str
    size_bytes: int
    start: datetime
    end: datetime
    etag: str = ""
    modified: datetime | None = None

    @property
    def version(self) -> str:
        """It differs for a file that was replaced under the same key."""
        return f"{self.uri} {self.etag}" if self.etag else self.uri

    @property
    def name(self) -> str:
        return self.uri.rpartition("/")[2]
