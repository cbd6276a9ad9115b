"""Products in plain words."""

from db.tables import Product
from hecore.quality import MEANINGS, Quality

ADJUSTMENT_TITLES = {
    "el": "warm cloud tops",
    "limb": "limb cooling",
    "clear": "clear ground",
    "rh": "relative humidity",
}


def product_title(product: Product) -> str:
    algorithm = product.parameters.get("algorithm_title", product.algorithm)
    quantity = f"{product.period_hours}-hour total" if product.period_hours else "rain rate"
    return f"{algorithm} {quantity}"


def series_key(product: Product) -> str:
    """What the products on one time slider share."""
    return f"{product.domain}/{product.algorithm}/{product.period_hours}"


def extent(product: Product) -> str:
    south, north = (_degrees(lat, "S", "N") for lat in (product.south, product.north))
    west, east = (_degrees((lon + 180) % 360 - 180, "W", "E") for lon in (product.west, product.east))
    return f"{south} to {north}, {west} to {east}"


def adjustments(product: Product) -> str:
    """Empty if the product does not say. A name with no title stands for itself."""
    names = str(product.parameters.get("adjustments", "")).split(",")
    return ", ".join(
        f"{ADJUSTMENT_TITLES[name]} ({name})" if name in ADJUSTMENT_TITLES else name for name in names
    )


def flag_notes(flags: Quality) -> list[str]:
    return [MEANINGS[flag] for flag in flags]


def _degrees(angle_deg: float, negative: str, positive: str) -> str:
    size_deg = round(abs(angle_deg), 2)
    return f"{size_deg:g}°" + ("" if size_deg in (0, 180) else negative if angle_deg < 0 else positive)
