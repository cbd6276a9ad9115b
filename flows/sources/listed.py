"""A file that a source has, before it is fetched."""

from datetime import datetime

from pydantic import BaseModel


class ListedFile(BaseModel, frozen=True):
    """`start` and `end` are the period that it covers. For an instant they are equal."""

    uri: str
    size_bytes: int
    start: datetime
    end: datetime

    @property
    def name(self) -> str:
        return self.uri.rpartition("/")[2]
