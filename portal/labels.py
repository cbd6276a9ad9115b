"""Products in plain words."""

from collections.abc import Iterable
from datetime import datetime

from db.tables import Product
from hecore.kinds import kind_of
from hecore.quality import MEANINGS, Quality
from hecore.times import iso

CAUTION = "A satellite estimate, not an official warning."
ADJUSTMENT_TITLES = {
    "el": "warm cloud tops",
    "limb": "limb cooling",
    "clear": "clear ground",
    "rh": "relative humidity",
}


def product_title(product: Product) -> str:
    algorithm = product.parameters.get("algorithm_title", product.algorithm)
    return f"{algorithm} {kind_of(product).named(product.period_hours, product.lead_minutes)}"


def series_key(product: Product) -> str:
    """What the products on one time slider share."""
    key = f"{product.domain}/{product.algorithm}/{product.period_hours}"
    return key if kind_of(product).is_observed_rain else f"{key}/{product.variable}/{product.lead_minutes}"


def extent(product: Product) -> str:
    south, north = latitude(product.south), latitude(product.north)
    return f"{south} to {north}, {longitude(product.west)} to {longitude(product.east)}"


def latitude(angle_deg: float) -> str:
    return _degrees(angle_deg, "S", "N")


def longitude(angle_deg: float) -> str:
    return _degrees((angle_deg + 180) % 360 - 180, "W", "E")


def stamp(time: datetime) -> str:
    """To the second."""
    return iso(time.replace(microsecond=0))


def adjustments(product: Product) -> str:
    """Empty if the product does not say. A name with no title stands for itself."""
    names = str(product.parameters.get("adjustments", "")).split(",")
    return ", ".join(
        f"{ADJUSTMENT_TITLES[name]} ({name})" if name in ADJUSTMENT_TITLES else name for name in names
    )


def flag_names(flags: Iterable[Quality]) -> list[str]:
    return [str(flag.name).lower() for flag in flags]


def flag_notes(flags: Quality) -> list[str]:
    return [MEANINGS[flag] for flag in flags]


def _degrees(angle_deg: float, negative: str, positive: str) -> str:
    size_deg = round(abs(angle_deg), 2)
    return f"{size_deg:g}°" + ("" if size_deg in (0, 180) else negative if angle_deg < 0 else positive)
