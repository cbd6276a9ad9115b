"""The kinds of product: what each measures, and how it is drawn, judged and kept.

It is light to import. An algorithm may declare a kind of its own. Its products then describe it in their tags,
so the portal shows them without importing the algorithm, and even after that is gone.
"""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol

from hecore.errors import InputError
from hecore.maps import palette
from hecore.maps.palette import CloudShades, Legend, css_colour

RAIN = "rain"


@dataclass(frozen=True)
class Kind:
    """A variable at an instant, or its total over a period. The legend holds its title and units.

    `quality` is what the file beside it holds: `Quality` flags, or the percentage of the period that was
    observed. A layer, which the map only shows beside the rain, has none.
    `kept_as` names its setting, `retention.NAME_days`.
    With a `byte_offset`, a file holds whole units above that in a byte, and 0 for no data.
    """

    variable: str
    legend: Legend | CloudShades
    is_total: bool = False
    quality: Literal["flags", "percent"] | None = "flags"
    is_summed: bool = False
    is_scored: bool = False
    kept_as: Literal["rates", "totals"] = "rates"
    byte_offset: int | None = None

    def __post_init__(self) -> None:
        # It becomes part of file names and addresses, where observed rain is `rate`, and names a STAC asset.
        if not re.fullmatch(r"[a-z][a-z0-9_]*", self.variable) or self.variable in (
            "rate",
            "quality",
            "tiles",
        ):
            raise InputError(
                f"{self.variable!r} is no name for a variable: use a-z, 0-9 and _, and not rate, quality or tiles"
            )

    @property
    def units(self) -> str:
        return self.legend.units

    @property
    def is_layer(self) -> bool:
        return self.quality is None

    @property
    def is_observed_rain(self) -> bool:
        return self in (RATE, TOTAL)

    @property
    def tags(self) -> dict[str, str]:
        """What `kind_in` needs."""
        tags = {"variable": self.variable, "units": self.units}
        if self.variable not in VARIABLES and isinstance(self.legend, Legend):
            classes = zip(self.legend.lower_bounds, map(css_colour, self.legend.colours), strict=True)
            tags |= {"variable_title": self.legend.title, "legend": json.dumps(list(classes))}
        return tags

    def named(self, period_hours: int = 0, lead_minutes: int = 0) -> str:
        """Such as `rain rate`, `3-hour total` or `rain rate, 30 min ahead`."""
        name = self.legend.title[:1].lower() + self.legend.title[1:]
        if self.is_total:
            name = f"{period_hours}-hour {name.removeprefix('rain ')}"
        return f"{name}, {lead_minutes} min ahead" if lead_minutes else name


RATE = Kind(RAIN, palette.RATE, is_summed=True, is_scored=True)
TOTAL = Kind(
    RAIN, palette.TOTAL, is_total=True, quality="percent", is_summed=True, is_scored=True, kept_as="totals"
)
INFRARED = Kind("infrared", palette.CLOUDS, quality=None, byte_offset=100)
RADAR_RATE = Kind("radar", palette.RATE, quality=None)
RADAR_TOTAL = Kind("radar", palette.TOTAL, is_total=True, quality=None)

KINDS = (RATE, TOTAL, INFRARED, RADAR_RATE, RADAR_TOTAL)
VARIABLES = {kind.variable for kind in KINDS}


@dataclass(frozen=True)
class Output:
    """What an algorithm gives beside its rate: a variable of its own, or a forecast for `lead_minutes` later."""

    kind: Kind
    lead_minutes: int = 0

    def __post_init__(self) -> None:
        kind = self.kind
        if kind != RATE and (kind.variable in VARIABLES or kind != kind_in(kind.tags)):
            raise InputError(
                f"an output is RATE, or a Kind of only a new name and a Legend, unlike {kind.variable}"
            )
        if self.lead_minutes < (kind == RATE):
            raise InputError(f"{kind.variable} cannot be an output with a lead of {self.lead_minutes} min")


class Catalogued(Protocol):
    """A row of the catalogue, whose parameters include its tags."""

    @property
    def variable(self) -> str: ...
    @property
    def units(self) -> str: ...
    @property
    def lead_minutes(self) -> int: ...
    @property
    def parameters(self) -> Mapping[str, Any]: ...


def kind_of(product: Catalogued) -> Kind:
    columns = {"variable": product.variable, "units": product.units, "lead_minutes": product.lead_minutes}
    return kind_in({**product.parameters, **columns})


def kind_in(tags: Mapping[str, Any]) -> Kind:
    """Tags that name no variable are of rain. A forecast is never summed or scored with what was observed."""
    variable, units = tags.get("variable", RAIN), tags["units"]
    kind = next((kind for kind in KINDS if (kind.variable, kind.units) == (variable, units)), None)
    try:
        kind = kind or Kind(variable, _legend_in(tags))
        is_forecast = int(tags.get("lead_minutes", 0)) != 0
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"the tags describe no kind of product: {variable} in {units}") from error
    return replace(kind, is_summed=False, is_scored=False) if is_forecast else kind


def rain_over(period_hours: int) -> Kind:
    """Routes, views and settings spell a rate as a period of 0 hours."""
    return TOTAL if period_hours else RATE


def _legend_in(tags: Mapping[str, Any]) -> Legend:
    bounds, colours = zip(*json.loads(tags["legend"]), strict=True)
    rgba = (bytes.fromhex(colour.removeprefix("#")) for colour in colours)
    return Legend(tags["variable_title"], tags["units"], bounds, tuple((r, g, b, a) for r, g, b, a in rgba))
