"""Which files in the archives bear on a moment's products."""

from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from functools import cache
from typing import NamedTuple

from db.configuration import Configuration
from flows.forecasts import download_cache
from flows.inputs import InputFile
from flows.scoring import Moment
from flows.sources.bucket import SourceError
from flows.sources.dpr import DprArchive
from flows.sources.listed import ListedFile
from flows.sources.mrms import MrmsArchive, regions_for
from flows.sources.peer import PeerArchive
from hecore.geometry.box import Box
from hecore.times import HOUR
from hecore.validation.timing import SWATH_TOLERANCE, TOLERANCE

_PASS2, _RADAR_ONLY = "MultiSensor_QPE_01H_Pass2", "RadarOnly_QPE_01H"


class Offer(NamedTuple):
    listed: ListedFile
    fetch: Callable[[ListedFile], InputFile]
    is_peer: bool = False


class Offers:
    """`peer_error` is why NOAA's product could not be listed. Ours are then scored alone."""

    def __init__(self, configuration: Configuration, waiting: list[Moment], with_peer: bool) -> None:
        settings, downloads = configuration.sources, download_cache(configuration)
        self._mrms, self._peer = MrmsArchive(settings, downloads), PeerArchive(settings, downloads)
        self._dpr = DprArchive(settings, downloads)
        self._with_peer, self._waiting = with_peer, waiting
        self.peer_error: SourceError | None = None
        self._orbits = cache(self._list_orbits)
        self._peers_in_hour = cache(lambda number, hour: self._peer.list_files(number, hour, hour + HOUR))

    @property
    def has_logged_in(self) -> bool:
        return self._dpr.has_downloaded

    def for_moment(self, source: str, moment: Moment) -> list[Offer]:
        offers = list(self._radar(moment) if source == "mrms" else self._swaths(moment))
        return [*offers, *self._peers(moment)] if offers else []

    def _radar(self, moment: Moment) -> Iterator[Offer]:
        for region in regions_for(*vars(moment.box).values()):
            files = []
            if moment.period_hours == 1:
                files = self._hourly_totals(region, moment.time)
            elif not moment.period_hours and (
                files := self._mrms.nearest(region, "PrecipRate", moment.time, TOLERANCE)
            ):
                stamp = files[0].end
                files += self._mrms.nearest(region, "RadarQualityIndex", stamp, TOLERANCE)
                hour_end = (stamp - timedelta(seconds=1)).replace(minute=0, second=0, microsecond=0) + HOUR
                files += self._hourly_totals(region, hour_end)
            yield from (Offer(file, self._mrms.fetch) for file in files)

    def _hourly_totals(self, region: str, end: datetime) -> list[ListedFile]:
        """Both or neither: only the radar-only total says where in Pass2 the radars see."""
        if not (pass2 := self._mrms.nearest(region, _PASS2, end, timedelta(0))):
            return []
        radar_only = self._mrms.nearest(region, _RADAR_ONLY, end, timedelta(0))
        return [*pass2, *radar_only] if radar_only else []

    def _swaths(self, moment: Moment) -> Iterator[Offer]:
        for orbit in [] if moment.period_hours else self._orbits(moment.box):
            if orbit.start - SWATH_TOLERANCE <= moment.time <= orbit.end + SWATH_TOLERANCE:
                yield Offer(orbit, self._dpr.fetch)

    def _list_orbits(self, box: Box) -> list[ListedFile]:
        times = [moment.time for moment in self._waiting if moment.box == box]
        edges = (box.west, box.south, box.east, box.north)
        return self._dpr.list_files(min(times) - SWATH_TOLERANCE, max(times) + SWATH_TOLERANCE, edges)

    def _peers(self, moment: Moment) -> list[Offer]:
        """A mosaic has none: one satellite's product would cut it down to that satellite's view."""
        number = moment.platform.removeprefix("GOES-")
        if moment.period_hours or not self._with_peer or not number.isdecimal():
            return []
        try:
            files = self._peers_in_hour(int(number), moment.time.replace(minute=0, second=0, microsecond=0))
        except SourceError as error:
            self.peer_error, self._with_peer = error, False
            return []
        near = sorted(files, key=lambda file: abs(file.start - moment.time))[:1]
        return [
            Offer(file, self._peer.fetch, is_peer=True)
            for file in near
            if abs(file.start - moment.time) <= TOLERANCE
        ]
