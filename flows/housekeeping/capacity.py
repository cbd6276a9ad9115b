"""What the settings will download and store, estimated before anything runs."""

import math
import os
from collections.abc import Iterable
from contextlib import suppress
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

from db.products.disk import GB, floor_problem, free_bytes, on_one_disk, products_folder
from db.settings.configuration import HIMAWARI, Domain
from db.settings.installation import Settings
from flows.domains import area_of, calibrates, calibrates_against, square_degrees_seen, sunlit_area_of
from flows.sources.dpr import login_problem
from flows.sources.mrms import regions_for
from flows.sources.settings import Configuration
from hecore.algorithms.table import algorithm_named
from hecore.errors import InputError
from hecore.formats.image import VISIBLE_BAND
from hecore.retrieval.lags import MOST_LAGS
from hecore.times import HOUR

_DAY = timedelta(days=1)
_MINUTE = timedelta(minutes=1)

# All sizes are ours, in round figures: docs/disk.md says where each is from.
_BAND_GB = {"full-disk": 0.025, "conus": 0.004, "meso1": 0.0004, "meso2": 0.0004}
# It has 16 times the pixels, and is fetched for half of the day.
_VISIBLE_FACTOR = 8
_GFS_STEP_GB, _GFS_STEPS_A_DAY = 0.04, 32
_MIRS_GB_A_DAY = 1.0
_MRMS_FILE_GB = {"CONUS": 0.001, "CARIB": 0.0001, "HAWAII": 0.0001}
_PEER_GB_A_DAY = 144 * 0.0015
_DPR_ORBIT_GB, _DPR_ORBITS_A_DAY = 0.364, 15.5
# Of a full disk. A longer total is least where it rains as in one hour, and most where it rains everywhere.
_RATE_GB, _HOUR_GB, _LONGER_GB, _LONGER_A_DAY = 0.014, 0.048, (0.028, 0.215), 3 * 24 + 2
_MESOSCALE_SQUARE_DEG = 150
_DERIVED_GFS_AND_LOGS_GB = 0.6
_PREFECT_GB_A_RUN = 53e-6

# An hour's gauge-corrected radar comes an hour after its end, and the hour's rates are then scored again.
_RESCORED_AFTER = 2 * HOUR
# Matching and scoring run every ten polls, and a run may work for ten minutes.
_TURN_POLLS, _RUN = 10, 10 * _MINUTE


class Span(NamedTuple):
    least: float
    most: float

    def __str__(self) -> str:
        least, most = (f"{gb:.{0 if gb >= 10 else 1 if gb >= 1 else 2}f}" for gb in self)
        return f"{most} GB" if least == most else f"{least} to {most} GB"


class Fit(NamedTuple):
    """`room_gb` is what the service may fill on one disk: its free space and its own files, less the floor."""

    folder: Path
    needed_gb: Span
    free_gb: float
    room_gb: float
    remedy: str

    @property
    def sentence(self) -> str:
        facts = (
            f"the settings keep {self.needed_gb} in {self.folder}, "
            f"where {self.free_gb:.1f} GB are free and retention.min_free_gb leaves room for {self.room_gb:.1f} GB"
        )
        if self.needed_gb.most <= self.room_gb:
            return facts
        return f"{facts}, so they {'will' if self.needed_gb.least > self.room_gb else 'may'} not fit: {self.remedy}"


def traffic_gb_a_day(configuration: Configuration) -> dict[str, float]:
    """By source, with each file fetched once."""
    domains = _with_imagery(configuration)
    scored = [domain for domain in domains if {"mrms", "dpr"} & set(domain.references)]
    peers = {domain.satellite for domain in scored if "noaa" in domain.references} - {HIMAWARI}
    uses_mirs = any(calibrates_against(domain, "mirs") for domain in domains)
    traffic = {
        "imagery": _imagery_gb_a_day(domains),
        "GFS": _GFS_STEPS_A_DAY * _GFS_STEP_GB,
        "MiRS": uses_mirs * len(configuration.sources.mirs_buckets) * _MIRS_GB_A_DAY,
        "MRMS": _mrms_gb_a_day(domains),
        "NOAA's rate": len(peers) * _PEER_GB_A_DAY,
        "DPR": 0 if login_problem(configuration.sources) else _dpr_gb_a_day(domains),
    }
    return {source: gb for source, gb in traffic.items() if gb}


def cache_gb(configuration: Configuration) -> float:
    """The size that the user set; or else what the domains need, and at least the setting's default."""
    sources = configuration.sources
    if "cache_gb" in sources.model_fields_set:
        return sources.cache_gb
    try:
        return max(sources.cache_gb, needed_cache_gb(configuration))
    except InputError:  # a mistake in one domain is for its own runs to report, and stops no other
        return sources.cache_gb


def needed_cache_gb(configuration: Configuration) -> float:
    """All that is used while a file waits for its next use. The least recently used go first, whatever they are."""
    domains, traffic = _with_imagery(configuration), traffic_gb_a_day(configuration)
    # A file's second use renews it just as its download did, so it is held twice as long.
    reused = _imagery_gb_a_day(filter(calibrates, domains)) + traffic.get("MRMS", 0)
    reused += traffic.get("NOAA's rate", 0)
    wanted_for = max(_wanted_for(domain, configuration) for domain in domains)
    # Each run of the GFS flow renews the steps of the whole catch-up period.
    steps = min(configuration.schedule.catch_up_hours, 24) + 4
    gb = (sum(traffic.values()) + reused) * (wanted_for / _DAY) + steps * _GFS_STEP_GB
    return math.ceil(10 * gb) / 10


def cache_problem(configuration: Configuration) -> str | None:
    size_gb, needed_gb = cache_gb(configuration), needed_cache_gb(configuration)
    if size_gb >= needed_gb:
        return None
    return (
        f"sources.cache_gb is {size_gb:g}, but these domains need {needed_gb:g} GB, so files will be "
        "downloaded twice: remove the setting, and the cache sizes itself"
    )


def written_gb_a_day(configuration: Configuration) -> Span:
    rates_gb, totals_gb = _products_gb_a_day(configuration)
    return Span(*(rates_gb + gb for gb in totals_gb))


def fits(configuration: Configuration) -> list[Fit]:
    """One for each disk: the home's, and the product folder's if that is another."""
    settings, folder, retention = Settings(), products_folder(), configuration.retention
    rates_gb, totals_gb = _products_gb_a_day(configuration)
    products_gb = [
        min(rates_gb * retention.rates_days + gb * retention.totals_days, retention.max_gb)
        for gb in totals_gb
    ]
    matches_gb = retention.matches_gb * sum(map(calibrates, _with_imagery(configuration)))
    home_gb = cache_gb(configuration) + _DERIVED_GFS_AND_LOGS_GB
    if settings.database_url is None:
        home_gb += prefect_gb(configuration)

    def fit(place: Path, held: list[Path], own_gb: float, *, has_products: bool) -> Fit:
        free_gb = free_bytes(place) / GB
        room_gb = max(free_gb + sum(map(_bytes_under, held)) / GB - retention.min_free_gb, 0)
        if not has_products:
            return Fit(
                place, Span(own_gb, own_gb), free_gb, room_gb, "free some space, or move HYDROEST_HOME"
            )
        needed = Span(own_gb + products_gb[0], own_gb + products_gb[1] + matches_gb)
        remedy = "free some space, or cut the domains to a box"
        if (spare_gb := math.floor(room_gb - own_gb - matches_gb)) >= 1:
            remedy = f"set retention.max_gb = {spare_gb}, or {remedy}"
        return Fit(place, needed, free_gb, room_gb, remedy)

    cache = settings.downloads.parent
    if folder is not None and on_one_disk(settings.home, folder):
        return [fit(settings.home, [cache, folder], home_gb, has_products=True)]
    in_home = fit(settings.home, [cache], home_gb, has_products=False)
    return [in_home, fit(folder, [folder], 0, has_products=True)] if folder else [in_home]


def capacity_warnings(configuration: Configuration) -> list[str]:
    unfit = [fit.sentence for fit in fits(configuration) if fit.needed_gb.most > fit.room_gb]
    return list(filter(None, [floor_problem(configuration.retention), *unfit, cache_problem(configuration)]))


def prefect_gb(configuration: Configuration) -> float:
    """Its database. Each domain has about one and a half runs a poll, and one for each scan."""
    polls = _DAY.total_seconds() / configuration.schedule.poll_seconds
    runs = sum(1.5 * polls + _DAY / domain.cadence for domain in configuration.domains.values()) + polls / 3
    return runs * configuration.retention.runs_days * _PREFECT_GB_A_RUN


def _mrms_regions(domain: Domain) -> list[str]:
    """Those that it is scored or calibrated against."""
    is_used = "mrms" in domain.references or calibrates_against(domain, "mrms")
    return regions_for(*vars(area_of(domain)).values()) if is_used else []


def _with_imagery(configuration: Configuration) -> list[Domain]:
    return [domain for domain in configuration.domains.values() if not domain.mosaic]


def _wanted_for(domain: Domain, configuration: Configuration) -> timedelta:
    """The longest time between two uses of one of its files."""
    turn = timedelta(seconds=_TURN_POLLS * configuration.schedule.poll_seconds) + _RUN
    waits = [(MOST_LAGS + 1) * domain.cadence]
    if calibrates(domain):
        waits.append(configuration.matching.wait_minutes * _MINUTE + MOST_LAGS * domain.cadence + turn)
    if "mrms" in domain.references and _mrms_regions(domain):
        waits.append(_RESCORED_AFTER + turn)
    return max(waits)


def _imagery_gb_a_day(domains: Iterable[Domain]) -> float:
    """Domains that are cut from one sector share its files. Himawari counts as a whole disk, which is the most."""
    bands = {}
    for domain in domains:
        for chosen in map(algorithm_named, domain.algorithms):
            for band in (chosen.window_bands[0], *chosen.other_bands):
                gb = _BAND_GB[domain.sector] * (_DAY / domain.cadence)
                if band != VISIBLE_BAND:
                    bands[domain.satellite, domain.sector, band] = gb
                elif domain.satellite != HIMAWARI and sunlit_area_of(domain):
                    bands[domain.satellite, domain.sector, band] = _VISIBLE_FACTOR * gb
    return sum(bands.values())


def _mrms_gb_a_day(domains: list[Domain]) -> float:
    """A rate and a quality index for each scan, of the 720 that there are, and two totals an hour."""
    scans = dict[str, float]()
    for domain in domains:
        for region in _mrms_regions(domain):
            scans[region] = max(scans.get(region, 0), min(_DAY / domain.cadence, 720))
    return sum(2 * (count + 24) * _MRMS_FILE_GB[region] for region, count in scans.items())


def _dpr_gb_a_day(domains: list[Domain]) -> float:
    """An orbit passes each latitude twice, and is fetched whole if it meets a box."""
    areas = {area_of(domain) for domain in domains if "dpr" in domain.references}
    across_deg = sum(area.east - area.west + (area.north - area.south) / 2 for area in areas)
    return min(2 * across_deg / 360, 1) * _DPR_ORBITS_A_DAY * _DPR_ORBIT_GB


def _products_gb_a_day(configuration: Configuration) -> tuple[float, Span]:
    """Of the rates, and of the totals."""
    rates_gb, disks_totalled, disk_square_deg = 0.0, 0.0, square_degrees_seen(Domain())
    for domain in configuration.domains.values():
        parts = [configuration.domains[name] for name in domain.mosaic] or [domain]
        square_deg = sum(map(square_degrees_seen, parts))
        if domain.sector.startswith("meso") and domain.box is None:
            square_deg = _MESOSCALE_SQUARE_DEG
        disks = len(domain.algorithms) * square_deg / disk_square_deg
        rates_gb += disks * _RATE_GB * (_DAY / min(part.cadence for part in parts))
        disks_totalled += disks * domain.totals
    return rates_gb, Span(*(disks_totalled * (24 * _HOUR_GB + _LONGER_A_DAY * gb) for gb in _LONGER_GB))


def _bytes_under(folder: Path) -> int:
    size_bytes = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(OSError):  # a running service may have removed it
                size_bytes += Path(parent, name).lstat().st_size
    return size_bytes
