"""Try the settings, the disk, each source and one retrieval, with no server and no catalogue."""

import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Literal, NamedTuple

from db.errors import SetupError
from db.products.disk import REMEDY, floor_problem, nearest_existing
from db.settings.configuration import HIMAWARI, Domain, configuration_path
from db.status.series import minute, unscanned_time
from db.status.sources import GFS_SOURCE, goes_source, greatest_age
from flows.domains import area_of, box_of, calibrates_against, require_algorithms, require_reader, view_of_box
from flows.housekeeping import capacity
from flows.housekeeping.watch import address_problems
from flows.runtime.domain_run import scan_archive
from flows.runtime.inputs import InputFile
from flows.sources.archive import DAY, other_segments
from flows.sources.bucket import LoginRefused, SourceError, Unreachable
from flows.sources.cache import DownloadCache
from flows.sources.checks import Feed, feeds_of
from flows.sources.dpr import DprArchive, login_problem
from flows.sources.gfs import GfsArchive
from flows.sources.mirs import MirsArchive
from flows.sources.mrms import MrmsArchive
from flows.sources.noaa_rate import NoaaRateArchive
from flows.sources.settings import Configuration, load_configuration
from hecore.algorithms.table import algorithm_named, bands_of
from hecore.atmosphere.nwp import environment_of
from hecore.errors import FileError, InputError
from hecore.formats.cog import Statistics
from hecore.formats.elevation import read_elevation
from hecore.formats.gfs import GfsStep, gfs_steps
from hecore.formats.image import AHI, VISIBLE_BAND, WINDOW_BANDS, Image
from hecore.formats.imagery import Scan, into_scans, list_images
from hecore.geometry.coordinates import pixels_in
from hecore.inspection import inspect
from hecore.processing.rate_maps import rate_map
from hecore.processing.scan_inputs import AtHand, choose_inputs
from hecore.times import HOUR

Outcome = Literal["ok", "skip", "warn", "fail"]

# Ours: a source that does not answer costs under 20 seconds, and all are asked at once.
_SILENCE_S, _ATTEMPTS, _AT_ONCE = 8, 2, 32
_IMAGERY_SOUGHT = 6 * HOUR
_ARCHIVES: dict[str, type[MrmsArchive | NoaaRateArchive | MirsArchive | DprArchive]] = {
    "mrms": MrmsArchive,
    "noaa": NoaaRateArchive,
    "mirs": MirsArchive,
    "dpr": DprArchive,
}
_IF_STOPPED = "check this machine's clock, and the names under [sources]; or else the source has stopped"


class Check(NamedTuple):
    """The message of one that fails or warns ends with the remedy."""

    name: str
    outcome: Outcome
    message: str


class _Newest(NamedTuple):
    """A source's newest file, on this machine. One band of Himawari comes as several."""

    files: Sequence[InputFile]
    time: datetime
    greatest_age: timedelta
    lacking_bands: Sequence[str] = ()


class _Unusable(Exception):
    """The message says why, and what to do."""


def run_checks() -> Iterator[Check]:
    """Each as soon as it is known. Only settings that cannot be read stop the rest."""
    try:
        configuration = load_configuration()
    except SetupError as error:
        yield Check("settings", "fail", str(error))
        return
    source = configuration_path() if configuration_path().exists() else "the defaults"
    yield Check("settings", "ok", f"{', '.join(configuration.domains)} (from {source})")
    for name, domain in configuration.domains.items():
        yield from _domain_checks(name, domain)
    if configuration.alerts.urls:
        yield _guarded("alerts", partial(_alerts, configuration))
    configuration = _without_mistakes(configuration)
    yield from _capacity_checks(configuration)
    try:
        # Not the home's cache: a file that is there already would prove nothing.
        scratch = tempfile.TemporaryDirectory(prefix="hydroest-check-")
    except OSError as error:
        yield Check("sources", "fail", f"no folder takes the downloads ({error.strerror}): set TMPDIR")
        return
    with scratch as folder, ThreadPoolExecutor(_AT_ONCE) as pool:
        yield from _Sources(configuration, Path(folder), pool).checks()


def _guarded(name: str, attempt: Callable[[], tuple[Outcome, str]]) -> Check:
    try:
        return Check(name, *attempt())
    except Unreachable as error:
        return Check(
            name, "fail", f"{error.cause}: check the network, any proxy, and the endpoints under [sources]"
        )
    except (LoginRefused, _Unusable, InputError, SetupError) as error:
        return Check(name, "fail", str(error))
    except SourceError as error:
        return Check(name, "fail", f"{error}: try again, then check the names under [sources]")
    except Exception as error:  # a file that nobody foresaw must not hide the other checks
        cause = str(error).partition("\n")[0]
        return Check(name, "fail", f"{type(error).__name__}: {cause}: this is unexpected, please report it")


def _without_mistakes(configuration: Configuration) -> Configuration:
    """So that a misspelt algorithm, or a box that is none, fails its own check alone."""
    domains = dict(configuration.domains)
    for name, domain in domains.items():
        try:
            require_algorithms(domain)
        except InputError:
            domains[name] = domain = domain.model_copy(update={"algorithms": ("he",), "recalibrate": {}})
        try:
            box_of(domain)
        except InputError:
            domains[name] = domain.model_copy(update={"box": None})
    return configuration.model_copy(update={"domains": domains})


def _domain_checks(name: str, domain: Domain) -> Iterator[Check]:
    def usable() -> tuple[Outcome, str]:
        require_algorithms(domain)
        require_reader(domain)
        return "ok", ", ".join(domain.algorithms) + "; satpy is installed" * (domain.satellite == HIMAWARI)

    def in_view() -> tuple[Outcome, str]:
        view = view_of_box(domain)
        assert view is not None
        if view.is_swapped or not view.share:
            return "fail", view.sentence
        return "ok" if view.share == 1 else "warn", view.sentence

    def terrain(dem: Path) -> tuple[Outcome, str]:
        metres = Statistics.of(read_elevation(dem, area_of(domain))[0])
        return "ok", f"read {dem}, which reaches {metres.max:.0f} m"

    yield _guarded(f"domain {name}", usable)
    if domain.box is not None:
        yield _guarded(f"box of {name}", in_view)
    if domain.dem is not None:
        yield _guarded(f"terrain of {name}", partial(terrain, domain.dem))


def _alerts(configuration: Configuration) -> tuple[Outcome, str]:
    if problems := address_problems(configuration.alerts):
        return "fail", "; ".join(problems)
    return "ok", "Apprise understands each address of alerts.urls; nothing was sent"


def _capacity_checks(configuration: Configuration) -> Iterator[Check]:
    def traffic() -> tuple[Outcome, str]:
        by_source = capacity.traffic_gb_a_day(configuration)
        parts = ", ".join(f"{source} {gb:.1f}" for source, gb in by_source.items())
        estimate = f"about {sum(by_source.values()):.1f} GB a day ({parts})"
        if problem := capacity.cache_problem(configuration):
            return "warn", f"{estimate}, and more: {problem}"
        return "ok", f"{estimate}, with a download cache of {capacity.cache_gb(configuration):g} GB"

    def disk() -> tuple[Outcome, str]:
        fits = capacity.fits(configuration)
        for fit in fits:
            if not os.access(folder := nearest_existing(fit.folder), os.W_OK) or not folder.is_dir():
                return "fail", f"{fit.folder} cannot be written: name another folder, or run as its owner"
        if problem := floor_problem(configuration.retention):
            return "fail", f"{problem}: {REMEDY}"
        written = f"products take {capacity.written_gb_a_day(configuration)} a day"
        message = "; ".join([written, *(fit.sentence for fit in fits)])
        if any(fit.needed_gb.least > fit.room_gb for fit in fits):
            return "fail", message
        return "warn" if any(fit.needed_gb.most > fit.room_gb for fit in fits) else "ok", message

    yield _guarded("traffic", traffic)
    yield _guarded("disk", disk)


class _Sources:
    """Starts every download at once. The files are read one by one, because HDF5 does not take threads."""

    def __init__(self, configuration: Configuration, folder: Path, pool: ThreadPoolExecutor) -> None:
        given = configuration.sources
        hurried = {"timeout_s": min(given.timeout_s, _SILENCE_S), "attempts": min(given.attempts, _ATTEMPTS)}
        self._settings, self._now = given.model_copy(update=hurried), datetime.now(UTC)
        self._configuration = configuration.model_copy(update={"sources": self._settings})
        self._cache, self._derived = DownloadCache(folder / "downloads", 10**12), folder / "gfs"
        self._images, self._steps = dict[str, Image](), list[GfsStep]()
        self._domains = {name: domain for name, domain in configuration.domains.items() if not domain.mosaic}
        self._scans = {name: pool.submit(self._fetch_scan, name) for name in self._domains}
        self._gfs = pool.submit(self._fetch_gfs)
        self._references = [
            (source, feed, pool.submit(self._fetch_reference, source, feed, list_files))
            for source in self._references_in_use()
            for feed, list_files in feeds_of(
                source, self._configuration, configuration.domains, self._cache
            ).items()
        ]

    def checks(self) -> Iterator[Check]:
        for name in self._scans:
            yield _guarded(f"imagery for {name}", partial(self._imagery, name))
        yield _guarded("gfs", partial(self._verdict, self._gfs, self._read_gfs))
        # A region's four products share a line.
        for title, feeds in groupby(self._references, lambda each: f"{each[0]} {each[1].split()[0]}"):
            checks = [_guarded(title, partial(self._verdict, newest, _read_rain)) for *_, newest in feeds]
            failures = dict.fromkeys(check.message for check in checks if check.outcome == "fail")
            more = f"; and the newest of {len(checks) - 1} more products" if checks[1:] else ""
            if failures:
                yield Check(title, "fail", "; ".join(failures))
            else:
                yield Check(title, "ok", checks[0].message + more)
        if self._is_reference("dpr") and (why_off := login_problem(self._settings)):
            yield Check("dpr", "skip", why_off)
        yield _guarded("retrieval", self._retrieve)

    def _is_reference(self, source: str) -> bool:
        return any(source in domain.references for domain in self._configuration.domains.values())

    def _references_in_use(self) -> list[str]:
        """MRMS and NOAA's rate have feeds only where a domain has a use for them."""
        uses_mirs = any(calibrates_against(domain, "mirs") for domain in self._domains.values())
        uses_dpr = self._is_reference("dpr") and login_problem(self._settings) is None
        return ["mrms", "noaa"] + ["mirs"] * uses_mirs + ["dpr"] * uses_dpr

    def _fetch_scan(self, name: str) -> _Newest:
        domain, age = self._domains[name], greatest_age(goes_source(name), self._configuration)
        archive, span = scan_archive(domain, self._settings, self._cache), age + _IMAGERY_SOUGHT
        algorithms = [algorithm_named(each) for each in domain.algorithms]
        bands = list(dict.fromkeys([*WINDOW_BANDS, *bands_of(algorithms)]))
        for start in (self._now - age, self._now - span):
            listing = archive.list_scans(domain.satellite, domain.sector, start, self._now, bands)
            # Bands land apart, so the very newest scan may not have its window band yet.
            if scan := next((each for each in listing if each.files[0].band in WINDOW_BANDS), None):
                break
        else:
            raise _Unusable(f"the bucket holds no scan of the last {_spelled(span)}: {_IF_STOPPED}")
        needed = {band for each in algorithms for band in (each.window_bands[0], *each.other_bands)}
        needed.discard(VISIBLE_BAND)
        if domain.satellite == HIMAWARI:
            needed &= set(AHI.bands)
        files = [scan.files[0], *other_segments(scan.files[:1], [scan], ())]
        return _Newest(
            [archive.fetch(file) for file in files],
            scan.start,
            age + unscanned_time(domain, scan.start, self._now),
            sorted(needed - {file.band for each in listing for file in each.files}),
        )

    def _fetch_gfs(self) -> _Newest:
        if (step := GfsArchive(self._settings, self._cache).fetch(self._now)) is None:
            raise _Unusable(f"no cycle of the last 24 hours has this hour's step: {_IF_STOPPED}")
        return _Newest([step.file], step.cycle, greatest_age(GFS_SOURCE, self._configuration))

    def _fetch_reference(self, source: str, feed: str, list_files: Feed) -> _Newest:
        age = greatest_age(f"{source}/{feed}", self._configuration)
        files = list_files(self._now - age, self._now) or list_files(self._now - age - DAY, self._now)
        if not files:
            raise _Unusable(f"no file of {feed} in the last {_spelled(age + DAY)}: {_IF_STOPPED}")
        newest = max(files, key=lambda file: file.end)
        return _Newest([_ARCHIVES[source](self._settings, self._cache).fetch(newest)], newest.end, age)

    def _verdict(self, fetching: Future[_Newest], read: Callable[[list[Path]], str]) -> tuple[Outcome, str]:
        newest = fetching.result()
        try:
            found = read([file.path for file in newest.files])
        except FileError as error:
            uri = next(
                (file.uri for file in newest.files if file.path == Path(error.path)), newest.files[0].uri
            )
            raise _Unusable(
                f"{uri}: {error.cause}: try again, and report it if the next file fails too"
            ) from None
        age, name = max(self._now - newest.time, timedelta(0)), newest.files[0].uri.rpartition("/")[2]
        if age > newest.greatest_age:
            since = (
                f"nothing new since {minute(newest.time)}, over the {_spelled(newest.greatest_age)} allowed"
            )
            return "fail", f"read {name}, but there is {since}: {_IF_STOPPED}"
        message = f"read {name}, {_spelled(age)} old: {found}"
        if newest.lacking_bands:
            lacking = f"no recent scan has {', '.join(newest.lacking_bands)}"
            return "warn", f"{message}; but {lacking}: if this is a mirror, add those bands to it"
        return "ok", message

    def _read_scan(self, name: str, paths: list[Path]) -> str:
        scans = into_scans(image for path in paths for image in list_images(path))
        if not (images := [image for scan in scans for image in scan.choices(WINDOW_BANDS)]):
            raise FileError(paths[0], f"holds no image of {' or '.join(WINDOW_BANDS)}")
        kelvin = Statistics.of(images[0].read()[0])
        if not kelvin.valid:
            raise FileError(paths[0], "has no pixel with a value")
        self._images[name] = images[0]
        return f"{kelvin.min:.0f} to {kelvin.max:.0f} K" + ", simulated" * images[0].simulated

    def _imagery(self, name: str) -> tuple[Outcome, str]:
        outcome, message = self._verdict(self._scans[name], partial(self._read_scan, name))
        if outcome == "fail" or self._covers_its_box(name):
            return outcome, message
        covered = self._images[name].grid.box
        return "warn", f"{message}; but it covers {covered}, and nothing of the box: choose a wider sector"

    def _covers_its_box(self, name: str) -> bool:
        box = box_of(self._domains[name])
        return box is None or pixels_in(self._images[name].grid, box) is not None

    def _read_gfs(self, paths: list[Path]) -> str:
        step = gfs_steps(paths[0])[0]
        environment_of(step, self._derived)
        self._steps.append(step)
        return f"valid at {minute(step.valid_time)}" + ", simulated" * step.simulated

    def _retrieve(self) -> tuple[Outcome, str]:
        """Of the first domain whose scan covers its box, by an algorithm that needs no calibration."""
        for name in filter(self._covers_its_box, self._images):
            domain, image, box = self._domains[name], self._images[name], box_of(self._domains[name])
            algorithms = map(algorithm_named, (*domain.algorithms, "he"))
            chosen = next(each for each in algorithms if not each.needs_calibration)
            inputs = choose_inputs(
                chosen, Scan((image,)), AtHand(gfs_steps=self._steps, dem=domain.dem), box=box
            )
            rate = Statistics.of(rate_map(inputs, self._derived).values)
            moisture = "GFS" if inputs.gfs else "the climatology"
            made = f"{chosen.name} for {name} at {minute(image.start)}, with {moisture}"
            if not rate.valid:
                return "fail", f"{made}, gave no cell a rate: check the box, or try again at the next scan"
            return "ok", f"{made}: {rate.valid:,} cells, up to {rate.max:.1f} mm/h"
        return "skip", "no scan that covers its domain could be read"


def _read_rain(paths: list[Path]) -> str:
    facts = inspect(paths[0])
    # A granule over ice, or a radar that is down, is sound and has no value.
    found = (
        f"{facts['valid']:,} values, up to {facts['max']:.1f} {facts['units']}"
        if facts["valid"]
        else "no values"
    )
    return found + ", simulated" * facts["simulated"]


def _spelled(span: timedelta) -> str:
    return f"{span.total_seconds() / 60:.0f} min" if span < 2 * HOUR else f"{span / HOUR:.0f} h"
