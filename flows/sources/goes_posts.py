"""Which GOES satellite holds the East or the West post at a time."""

import logging
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

from db.source_settings import SourceSettings
from flows.sources.bucket import SourceError
from flows.sources.folders import File, list_all

Satellite = Literal["east", "west"] | int

logger = logging.getLogger(__name__)


class Post(NamedTuple):
    """A satellite named by its number always holds its own."""

    satellite: Satellite
    settings: SourceSettings

    def operational(self, time: datetime) -> int | None:
        if isinstance(self.satellite, int):
            return self.satellite
        since = {"east": self.settings.goes_east, "west": self.settings.goes_west}[self.satellite]
        begun = [(day, number) for number, day in since.items() if day <= time.astimezone(UTC).date()]
        return max(begun)[1] if begun else None

    def candidates(self, hour: datetime) -> list[int]:
        near = timedelta(days=self.settings.handover_days)
        numbers = {self.operational(time) for time in (hour - near, hour, hour + near)}
        return sorted(number for number in numbers if number is not None)

    def list_hours(
        self, files_in: Callable[[int, datetime], list[File]], hours: list[datetime]
    ) -> list[File]:
        """The files of every candidate. A failure of the standby's bucket is only logged."""

        def tolerant(folder: tuple[int, datetime]) -> list[File]:
            number, hour = folder
            try:
                return files_in(number, hour)
            except SourceError as error:
                if self.operational(hour) in (number, None):
                    raise
                logger.warning("The standby satellite cannot fill gaps: %s", error)
                return []

        return list_all(tolerant, [(number, hour) for hour in hours for number in self.candidates(hour)])
