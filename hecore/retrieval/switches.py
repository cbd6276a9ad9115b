"""The names by which adjustments are turned off."""

from collections.abc import Iterable

from hecore.errors import InputError

ADJUSTMENTS = ("el", "orography", "parallax", "limb", "clear", "rh", "growth")


def switched_off(without: str | Iterable[str], known: Iterable[str] = ADJUSTMENTS) -> frozenset[str]:
    """From names, or from lists of them with commas."""
    lists = [without] if isinstance(without, str) else without
    names = frozenset(name.strip().lower() for text in lists for name in text.split(",")) - {""}
    if unknown := sorted(names - set(known)):
        raise InputError(f"there is no adjustment {unknown[0]!r}: choose from {', '.join(known)}")
    return names
