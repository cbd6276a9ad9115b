"""Numbers as the pages spell them. What is undefined is a dash, and never 0."""

from django import template

from portal.http.redaction import public_name, public_text

register = template.Library()
_DASH = "\N{EN DASH}"


@register.filter
def score(value: object, decimals: int = 2) -> str:
    if not isinstance(value, int | float):
        return _DASH
    return f"{round(value, decimals) + 0.0:,.{decimals}f}".replace("-", "\N{MINUS SIGN}")


@register.filter
def count(value: object) -> str:
    return score(value, 0)


@register.filter
def percent(share: object) -> str:
    """Rounding never makes some into none, or most into all."""
    if not isinstance(share, int | float):
        return _DASH
    return "<1%" if 0 < share < 0.01 else ">99%" if 0.99 < share < 1 else f"{share:.0%}"


@register.filter
def duration(seconds: object) -> str:
    if not isinstance(seconds, int | float):
        return _DASH
    units = (("years", 31_557_600, 2), ("days", 86_400, 2), ("h", 3600, 2), ("min", 60, 2))
    name, size = next(((name, size) for name, size, least in units if seconds >= least * size), ("s", 1))
    return f"{max(seconds, 0) / size:.0f}\N{NO-BREAK SPACE}{name}"


register.filter(public_name)
register.filter(public_text)
