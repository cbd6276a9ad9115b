"""Find the scans in the buckets that have references and no match yet."""

from contextlib import suppress
from datetime import datetime

from db import failures
from db.connection import catalogue
from db.matches import current_matches
from flows.assignment import Assignment
from flows.calibration.match_making import Unmatched, match_subject
from flows.calibration.matching import lags_to_match
from flows.calibration.plan import MATCH_EVERY, intervals_of, scans_to_match
from flows.domains import area_of
from flows.lags import earlier_files, worth_fetching
from flows.report import Report
from flows.sources.bucket import SourceError
from flows.sources.goes import ListedScan, ScanFile, best_of_each_band
from flows.sources.listed import ListedFile
from flows.sources.mirs import MirsArchive
from flows.sources.mrms import MrmsArchive, regions_for
from flows.sources.scans import other_segments
from hecore.retrieval.algorithms import algorithm_named, bands_of
from hecore.retrieval.earlier import usual_step_minutes
from hecore.validation.timing import TOLERANCE


class MatchFinder:
    """For one domain. It lists each day once: make a new one to see what has landed since."""

    def __init__(self, assignment: Assignment) -> None:
        self._assignment, self._name, self._domain = assignment, assignment.name, assignment.domain
        methods = tuple(intervals_of(self._domain))
        self._algorithms = [algorithm_named(method) for method in methods]
        self._lags = lags_to_match(methods)
        (cache, self._goes, _), settings = assignment.sources, assignment.configuration.sources
        self._mrms, self._mirs = MrmsArchive(settings, cache), MirsArchive(settings, cache)

    def unmatched(self, start: datetime, end: datetime, report: Report) -> list[Unmatched]:
        """Newest first: those never matched, and those for which more files have come."""
        domain, margin = self._domain, 2 * MATCH_EVERY
        first = start - max([margin, *(lags.reach for lags in self._lags)])
        listing = self._goes.list_scans(
            domain.satellite, domain.sector, first, end + margin, bands_of(self._algorithms)
        )
        swaths = self._swaths(start - margin, end + margin, report)
        radar_series = self._radar_series(start - margin, end + margin, report)
        aside = failures.set_aside(catalogue(), self._name)
        done = {match.time: match for match in current_matches(catalogue(), self._name, start, end)}
        by_start, found = {scan.start: scan for scan in listing}, []
        step_minutes = usual_step_minutes(by_start)

        def sound(files: list) -> list:
            return [file for file in files if file.uri not in aside]

        for time, (first_s, last_s) in reversed(scans_to_match(by_start).items()):
            if not start <= time <= end or match_subject(self._name, time) in aside:
                continue
            passing = [
                file for file in swaths if file.end.timestamp() >= first_s and file.start.timestamp() < last_s
            ]
            radar = [file for each in radar_series for file in self._mrms.nearest(*each, time, TOLERANCE)]
            imagery = worth_fetching(self._imagery(by_start[time]), domain, aside)
            earlier = earlier_files(by_start[time], listing, self._lags, domain, aside)
            scan = Unmatched(
                time,
                (first_s, last_s),
                [*imagery, *other_segments(imagery, listing, aside)],
                sound(radar),
                sound(passing),
                earlier + other_segments(earlier, listing, aside),
                step_minutes,
            )
            if scan.imagery and (scan.radar or scan.swaths):
                # A source that cannot be listed must not cost a scan the rows that it has.
                is_done = time in done and (
                    scan.was_matched_as(done[time].inputs, self._assignment)
                    or bool(report.failed and done[time].samples)
                )
                found += [] if is_done else [scan]
        return found

    def _imagery(self, scan: ListedScan) -> list[ScanFile]:
        """Of the bands that could stand in for one another, only the first."""
        files, wanted = best_of_each_band(scan.files), set()
        for chosen in self._algorithms:
            if window := next((band for band in chosen.window_bands if band in files), None):
                wanted |= {window, *chosen.other_bands}
        return [file for band, file in files.items() if band in wanted]

    def _swaths(self, start: datetime, end: datetime, report: Report) -> list[ListedFile]:
        if "mirs" not in self._domain.calibrate_against or self._mirs.has_expired(end):
            return []
        files = []
        with suppress(SourceError):  # it is among the problems
            files = self._mirs.list_files(start, end)
        report.add(Report(failed=list(map(str, self._mirs.problems))))
        return files

    def _radar_series(self, start: datetime, end: datetime, report: Report) -> list[tuple[str, str]]:
        """The regions and products that can be listed."""
        regions = regions_for(*vars(area_of(self._domain)).values())
        if "mrms" not in self._domain.calibrate_against or not regions:
            return []
        series = [(region, product) for region in regions for product in ("PrecipRate", "RadarQualityIndex")]
        try:
            for each in series:
                self._mrms.list_files(*each, start, end)
        except SourceError as error:
            report.add(Report(failed=[str(error)]))
            return []
        return series
