"""What follows from a domain's settings: its area, its view, what it calibrates, and whether it can work at all."""

import re
from datetime import UTC, datetime, timedelta
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from db.errors import SetupError
from db.settings.configuration import HIMAWARI, Domain, configuration_path
from db.settings.installation import Settings
from flows.sources.settings import Configuration, load_configuration
from hecore.algorithms.table import algorithm_named, method_named, names_with_a_method
from hecore.errors import InputError
from hecore.formats.elevation import read_elevation
from hecore.formats.satpy_files import INSTALL, has_satpy
from hecore.geometry.box import Box
from hecore.geometry.navigation import Projection, angles_of
from hecore.times import as_utc, iso

LONGITUDES_DEG = {"east": -75.0, "west": -137.0, HIMAWARI: 140.7}
# Ours: GOES needs no extra, so a box stays with it up to this far from its longitude.
_GOES_SERVES_DEG = 60.0
_POSITIONS = {16: "east", 19: "east", 17: "west", 18: "west"}
# Roughly, by the satellite's longitude.
_CONUS_AREAS = {-75.0: Box.between(-135, 14, -58, 54), -137.0: Box.between(-178, 14, -96, 54)}
# Exactly: the outer scan angles of its 2500 by 1500 pixels, as its files give them.
_CONUS_X_RAD = {-75.0: (-0.101360, 0.038640), -137.0: (-0.070000, 0.070000)}
_CONUS_Y_RAD = (0.044240, 0.128240)
# This far from the point under the satellite, the view angle is the 80° beyond which there is no rate.
_RATES_END_DEG = 71.4
_WHOLE_DISK = {"sector": "full-disk"}
_SAMPLES = 200


def checked_configuration() -> Configuration:
    configuration = load_configuration()
    for name, domain in configuration.domains.items():
        try:
            require_algorithms(domain)
            require_in_view(domain)
            require_reader(domain)
            if domain.dem is not None:
                read_elevation(domain.dem, area_of(domain))
        except InputError as error:
            raise SetupError(f"{configuration_path()}: domains.{name}: {error}") from None
    return configuration


def domain_named(configuration: Configuration, name: str) -> Domain:
    if name not in configuration.domains:
        raise SetupError(f"there is no domain {name!r}: choose from {', '.join(configuration.domains)}")
    return configuration.domains[name]


def box_of(domain: Domain) -> Box | None:
    return None if domain.box is None else Box.parse(",".join(map(str, domain.box)))


def area_of(domain: Domain) -> Box:
    return box_of(domain) or _view_of(domain)


def sunlit_area_of(domain: Domain) -> Box | None:
    """Where the sun must be up for the visible band to be fetched. A whole disk's is never worth its 400 MB."""
    if domain.box is None and domain.sector == "full-disk":
        return None
    if domain.box is None and domain.sector == "conus":
        return _CONUS_AREAS[_longitude_deg(domain)]
    return area_of(domain)


def nearer_position(box: Box) -> str:
    middle_deg = (box.west + box.east) / 2
    apart_deg = {
        name: abs((at_deg - middle_deg + 180) % 360 - 180) for name, at_deg in LONGITUDES_DEG.items()
    }
    if apart_deg["west"] <= _GOES_SERVES_DEG:
        del apart_deg[HIMAWARI]
    return min(apart_deg, key=apart_deg.__getitem__)


class View(NamedTuple):
    """How much of a box its sector holds. With `is_swapped`, latitude first would make far more sense."""

    share: float
    is_swapped: bool
    sentence: str


def view_of_box(domain: Domain) -> View | None:
    """None without a box. A mesoscale sector moves, and counts as its whole disk."""
    try:
        box = box_of(domain)
    except InputError as error:
        raise InputError(f"{error}{_swap_advice(domain, None)}") from None
    if box is None:
        return None
    share, advice = _share_seen(domain, box), _swap_advice(domain, box)
    series = "" if domain.satellite == HIMAWARI else "GOES-"
    viewer = f"{series}{str(domain.satellite).title()}" + "'s CONUS sector" * (domain.sector == "conus")
    if not share:
        return View(
            0, bool(advice), f"{viewer} cannot see the box {box}{advice or _better_view(domain, box, 0)}"
        )
    amount = "all" if share == 1 else f"{min(max(share, 0.01), 0.99):.0%}"
    slant = ", at a steep slant" * bool(advice)
    sentence = f"{viewer} sees {amount} of the box {box}{slant}{advice or _better_view(domain, box, share)}"
    return View(share, bool(advice), sentence)


def require_in_view(domain: Domain) -> None:
    if (view := view_of_box(domain)) and not view.share:
        raise InputError(view.sentence)


def view_warnings(configuration: Configuration) -> list[str]:
    views = {name: view_of_box(domain) for name, domain in configuration.domains.items()}
    return [
        f"domains.{name}: {view.sentence}"
        for name, view in views.items()
        if view and (view.share < 1 or view.is_swapped)
    ]


def square_degrees_seen(domain: Domain) -> float:
    """A product's size follows this, because the lattice is even in degrees."""
    area = area_of(domain)
    return float(_seen(domain, *_samples(area)).mean()) * (area.east - area.west) * (area.north - area.south)


def _samples(box: Box) -> tuple[NDArray, NDArray]:
    middles = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    return box.south + middles * (box.north - box.south), box.west + middles * (box.east - box.west)


def _seen(domain: Domain, lat_deg: NDArray, lon_deg: NDArray) -> NDArray:
    if domain.sector != "conus":
        return _arcs_deg(domain, lat_deg, lon_deg) < _RATES_END_DEG
    y_rad, x_rad = angles_of(Projection(_longitude_deg(domain)), lat_deg, lon_deg)
    (west, east), (south, north) = _CONUS_X_RAD[_longitude_deg(domain)], _CONUS_Y_RAD
    return (west <= x_rad) & (x_rad <= east) & (south <= y_rad) & (y_rad <= north)


def _share_seen(domain: Domain, box: Box) -> float:
    lat_deg, lon_deg = _samples(box)
    seen = _seen(domain, lat_deg, lon_deg)
    return 1.0 if seen.all() else float(np.average(seen.mean(axis=1), weights=np.cos(np.radians(lat_deg))))


def _is_well_placed(domain: Domain, box: Box) -> bool:
    """Whether most of it is on the satellite's disk, and away from the limb."""
    return bool(np.median(_arcs_deg(domain, *_samples(box))) < _GOES_SERVES_DEG)


def _arcs_deg(domain: Domain, lat_deg: NDArray, lon_deg: NDArray) -> NDArray:
    """From the point under the satellite, latitudes by longitudes."""
    cosines = np.outer(np.cos(np.radians(lat_deg)), np.cos(np.radians(lon_deg - _longitude_deg(domain))))
    return np.degrees(np.arccos(cosines))


def _swap_advice(domain: Domain, box: Box | None) -> str:
    """`box` is None if the numbers make none as they stand."""
    assert domain.box is not None
    south, west, north, east = domain.box
    try:
        swapped = Box.parse(f"{west},{south},{east},{north}")
    except InputError:
        return ""
    if not _is_well_placed(domain, swapped) or (box and _is_well_placed(domain, box)):
        return ""
    return f": did you give latitude first? Then write box = [{west:g}, {south:g}, {east:g}, {north:g}]"


def _better_view(domain: Domain, box: Box, share: float) -> str:
    for changes in (_WHOLE_DISK, _WHOLE_DISK | {"satellite": nearer_position(box)}):
        if _share_seen(domain.model_copy(update=changes), box) > share:
            news = (f'{key} = "{value}"' for key, value in changes.items() if getattr(domain, key) != value)
            return f": set {' and '.join(news)}"
    return ""


def require_reader(domain: Domain) -> None:
    if domain.satellite == HIMAWARI and not has_satpy():
        raise SetupError(f"Himawari's files need satpy: {INSTALL}")


def require_algorithms(domain: Domain) -> None:
    for algorithm in domain.algorithms:
        algorithm_named(algorithm)
    if calibrated := [name for name, interval in domain.recalibrate.items() if interval != "never"]:
        for name in calibrated:
            method_named(name)


def _longitude_deg(domain: Domain) -> float:
    return LONGITUDES_DEG[
        domain.satellite if isinstance(domain.satellite, str) else _POSITIONS[domain.satellite]
    ]


def _view_of(domain: Domain) -> Box:
    return Box.between(_longitude_deg(domain) - 81, -81, _longitude_deg(domain) + 81, 81)


# What a backfill is asked for, checked before any server starts.

ARCHIVE_STARTS = datetime(2017, 1, 1, tzinfo=UTC)
# A scan starts within the minute by which it is known, and the one at the end closes the last total.
LAST_MINUTE = timedelta(seconds=59.9)
_SCHEDULER = re.compile(r"(?:(?:tcp|tls)://)?(?:[\w.-]+|\[[0-9a-fA-F:]+\]):(\d{1,5})", re.ASCII)


def checked_period(start: datetime | str, end: datetime | str) -> tuple[datetime, datetime]:
    first, last = as_utc(start), as_utc(end)
    if last <= first:
        raise InputError(f"the end, {iso(last)}, is not after the start, {iso(first)}")
    if not ARCHIVE_STARTS <= first < datetime.now(UTC):
        raise InputError(f"the start, {iso(first)}, is not between {ARCHIVE_STARTS.year} and now")
    return first, min(last, datetime.now(UTC))


def dask_address(given: str | None) -> str | None:
    """The one that is given, or else the settings', if a run here could use it."""
    settings = Settings()
    if not (address := (given or settings.dask_address or "").strip().rstrip("/")):
        return None
    parts = _SCHEDULER.fullmatch(address)
    if parts is None or not 0 < int(parts[1]) < 2**16:
        raise InputError("the Dask scheduler's address must be like tcp://HOST:8786 or tls://HOST:8786")
    if find_spec("prefect_dask") is None:
        raise SetupError("Dask needs an extra: pip install 'hydro-estimator[dask]'")
    if not settings.store_location.startswith("s3://"):
        raise SetupError(
            f"Dask's workers cannot share the folder {settings.store_location}: "
            "set HYDROEST_STORE_URL to s3://bucket/prefix"
        )
    return address


def backfill_domains(configuration: Configuration, name: str | None, bbox: str | None) -> dict[str, Domain]:
    """A mosaic comes after its parts. A box is cut from the named domain, or else from the nearer full disk."""
    named = domain_named(configuration, name) if name else None
    if bbox:
        box = Box.parse(bbox)
        if named is None or named.mosaic:
            model = named or next(iter(configuration.domains.values()))
            name = nearer_position(box)
            named = Domain.model_validate({"satellite": name, "algorithms": model.algorithms})
        cut = named.model_copy(update={"box": (box.west, box.south, box.east, box.north)})
        require_in_view(cut)
        return {f"{name}-{box.name()}": cut}
    names = [*named.mosaic, str(name)] if named else list(configuration.domains)
    return {
        each: configuration.domains[each]
        for each in sorted(names, key=lambda each: bool(configuration.domains[each].mosaic))
    }


def calibrates(domain: Domain) -> bool:
    """As `intervals_of` would tell, without the seconds that every poll would spend on importing the methods."""
    return not domain.mosaic and any(
        domain.recalibrate[name] != "never"
        if name in domain.recalibrate
        else name in names_with_a_method() and algorithm_named(name).needs_calibration
        for name in domain.algorithms
    )


def calibrates_against(domain: Domain, source: str) -> bool:
    return calibrates(domain) and source in domain.calibrate_against


def intervals_of(domain: Domain) -> dict[str, timedelta | None]:
    """For each algorithm that the flows calibrate. None means only once."""
    from hecore.calibration.method import INTERVALS  # it loads pandas and matplotlib

    intervals: dict[str, timedelta | None] = {}
    for algorithm in () if domain.mosaic else domain.algorithms:
        named = domain.recalibrate.get(algorithm)
        if (
            named is None
            and algorithm in names_with_a_method()
            and algorithm_named(algorithm).needs_calibration
        ):
            intervals[algorithm] = method_named(algorithm).usual_interval
        elif named not in (None, "never"):
            intervals[method_named(algorithm).name] = INTERVALS[named]
    return intervals
