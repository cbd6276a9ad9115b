"""The free space of the disks that hold the home and the products, against `retention.min_free_gb`."""

import shutil
from datetime import datetime, timedelta
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from sqlalchemy import Engine, func, select

from db.products.queries import IS_LAYER
from db.products.retention import expiry_of
from db.settings.configuration import Configuration, Retention
from db.settings.installation import Settings
from db.tables import AnyProduct

GB = 1e9
# Ours. An eviction stops just above the floor, which does not mean that the trouble is over.
_NEAR_FLOOR_BYTES = 1 * GB
REMEDY = "free some space, or lower retention.max_gb"


def products_folder() -> Path | None:
    """None for a bucket. Unlike opening the store, it makes no folder."""
    location = Settings().store_location
    parts = urlsplit(location)
    if parts.scheme not in ("", "file"):
        return None
    return Path(url2pathname(parts.path) if parts.scheme else location).expanduser().resolve()


def free_bytes(folder: Path) -> int:
    """What the service's user may still write. The folder need not exist yet."""
    return shutil.disk_usage(nearest_existing(folder)).free


def nearest_existing(folder: Path) -> Path:
    return next(path for path in (folder, *folder.parents) if path.exists())


def on_one_disk(first: Path, second: Path) -> bool:
    return nearest_existing(first).stat().st_dev == nearest_existing(second).stat().st_dev


def shortfall_bytes(folder: Path, retention: Retention) -> int:
    return max(round(retention.min_free_gb * GB) - free_bytes(folder), 0)


def floor_problem(retention: Retention) -> str | None:
    """It names no path, because the portal shows it to every visitor."""
    least_bytes = _least_free_bytes()
    if least_bytes is None or least_bytes >= retention.min_free_gb * GB:
        return None
    return (
        f"the disk has {least_bytes / GB:.1f} GB free, "
        f"under the {retention.min_free_gb:g} GB of retention.min_free_gb"
    )


def disk_problem(engine: Engine, configuration: Configuration, now: datetime) -> str | None:
    """The disk is under its floor, or is held at it by evicting products."""
    retention, least_bytes = configuration.retention, _least_free_bytes()
    if least_bytes is None or least_bytes >= retention.min_free_gb * GB + _NEAR_FLOOR_BYTES:
        return None
    early = select(func.count()).where(
        AnyProduct.removed_at > now - timedelta(days=1),
        AnyProduct.removed_at < expiry_of(retention),
        AnyProduct.superseded_at.is_(None),
        ~IS_LAYER,
    )
    with engine.connect() as connection:
        count = connection.scalar(early)
    evicted = f"{count} products were evicted in the last day"
    if under := floor_problem(retention):
        return f"{under}{f', and {evicted}' if count else ''}: {REMEDY}"
    if count and retention.min_free_gb:
        return f"the disk is nearly full, with {least_bytes / GB:.1f} GB free, and {evicted}: {REMEDY}"
    return None


def _least_free_bytes() -> int | None:
    """A home with no downloads, such as that of a portal's container, is not one that fills."""
    folders = [products_folder(), Settings().downloads]
    return min((free_bytes(folder) for folder in folders if folder and folder.exists()), default=None)
