"""What a backfill is asked for, checked before any server starts."""

from datetime import UTC, datetime

from db.configuration import Configuration, Domain
from flows.domains import domain_named, nearer_position, require_in_view
from hecore.errors import InputError
from hecore.geometry.box import Box
from hecore.times import as_utc, iso

ARCHIVE_STARTS = datetime(2017, 1, 1, tzinfo=UTC)


def checked_period(start: datetime | str, end: datetime | str) -> tuple[datetime, datetime]:
    first, last = as_utc(start), as_utc(end)
    if last <= first:
        raise InputError(f"the end, {iso(last)}, is not after the start, {iso(first)}")
    if not ARCHIVE_STARTS <= first < datetime.now(UTC):
        raise InputError(f"the start, {iso(first)}, is not between {ARCHIVE_STARTS.year} and now")
    return first, min(last, datetime.now(UTC))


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
