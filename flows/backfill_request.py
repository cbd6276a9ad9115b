"""What a backfill is asked for, checked before any server starts."""

import re
from datetime import UTC, datetime, timedelta
from importlib.util import find_spec

from db.configuration import Configuration, Domain
from db.errors import SetupError
from db.settings import Settings
from flows.domains import domain_named, nearer_position, require_in_view
from hecore.errors import InputError
from hecore.geometry.box import Box
from hecore.times import as_utc, iso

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
