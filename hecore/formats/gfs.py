"""The GFS fields that retrievals need, out of any GRIB2 file that holds them."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hecore.errors import FileError, OtherKindOfFile
from hecore.formats.grib import INSTANT, Field, list_fields
from hecore.formats.signature import Container, container_of, listed
from hecore.geometry.grids import LatLonGrid
from hecore.times import iso

GROUND, ISOBARIC, ABOVE_GROUND, COLUMN = 1, 100, 103, 200
# Nothing that rains reaches above this.
TOP_HPA = 50
# Ours: the globe at 0.1°. Some fifty fields are held at once.
MAX_POINTS = 7_000_000


class Quantity(NamedTuple):
    """As NCEP's index files spell it: `TMP` at `500 mb`."""

    name: str
    level: str

    def __str__(self) -> str:
        return f"{self.name} at {self.level}"


def aloft(name: str, level_hpa: float) -> Quantity:
    return Quantity(name, f"{level_hpa:g} mb")


PW = Quantity("PWAT", "entire atmosphere (considered as a single layer)")
SURFACE_PRESSURE, SURFACE_T, SURFACE_HEIGHT = (Quantity(name, "surface") for name in ("PRES", "TMP", "HGT"))
SCREEN_T, SCREEN_RH = (Quantity(name, "2 m above ground") for name in ("TMP", "RH"))
U_850, V_850 = aloft("UGRD", 850), aloft("VGRD", 850)
U_925, V_925 = aloft("UGRD", 925), aloft("VGRD", 925)

REQUIRED = (
    *(PW, SURFACE_PRESSURE, SURFACE_T, U_850, V_850),
    *(aloft("TMP", level) for level in (1000, 850, 700, 500, 300, 200, 100)),
    *(aloft("RH", level) for level in (1000, 850, 700, 500)),
)
LEVELS_HPA = (1000, 975, 950, 925, *range(900, 99, -50), 70, TOP_HPA)
# All that is used where it is there. Air above 300 hPa holds too little vapour to matter.
USED = {
    *(*REQUIRED, SURFACE_HEIGHT, SCREEN_T, SCREEN_RH, U_925, V_925),
    *(aloft("TMP", level) for level in LEVELS_HPA),
    *(aloft("RH", level) for level in LEVELS_HPA if level >= 300),
}

# The code in WMO's table 4.2, and the values that are possible (ours).
PARAMETERS = {
    "TMP": ((0, 0, 0), 150, 360),
    "RH": ((0, 1, 1), -1, 110),
    "PWAT": ((0, 1, 3), -1, 150),
    "UGRD": ((0, 2, 2), -150, 150),
    "VGRD": ((0, 2, 3), -150, 150),
    "PRES": ((0, 3, 0), 40_000, 115_000),
    "HGT": ((0, 3, 5), -1000, 60_000),
}
_NAMES = {code: name for name, (code, _, _) in PARAMETERS.items()}


@dataclass(frozen=True)
class GfsStep:
    """One forecast step of one cycle."""

    path: Path
    cycle: datetime
    lead: timedelta
    grid: LatLonGrid
    fields: Mapping[Quantity, Field]
    is_alone: bool  # in its file

    @property
    def valid_time(self) -> datetime:
        return self.cycle + self.lead

    @property
    def step_hours(self) -> float:
        return self.lead / timedelta(hours=1)

    @property
    def simulated(self) -> bool:
        return any(field.simulated for field in self.fields.values())

    def levels_hpa(self, name: str) -> list[int]:
        """From the ground up."""
        return [level for level in LEVELS_HPA if aloft(name, level) in self.fields]

    def read(self, quantity: Quantity) -> NDArray[np.float32]:
        """In SI units, north up."""
        values = self.fields[quantity].read()
        _, low, high = PARAMETERS[quantity.name]
        impossible = values[(values < low) | (values > high)]
        if impossible.size or np.isnan(values).all():
            held = f"{impossible[0]:g}, outside {low} to {high}" if impossible.size else "no value"
            raise FileError(self.path, f"is damaged: {quantity} holds {held}")
        return values

    def require(self, *quantities: Quantity) -> None:
        if missing := [str(quantity) for quantity in quantities if quantity not in self.fields]:
            which = "" if self.is_alone else f" in its step valid at {iso(self.valid_time)}"
            raise FileError(self.path, f"lacks the GFS field {', '.join(missing)}{which}")


def gfs_steps(path: Path) -> list[GfsStep]:
    """Reads no values. Raises `OtherKindOfFile` for a file that holds none of the fields."""
    if container_of(path) is not Container.GRIB:
        raise OtherKindOfFile(path, "is not a GRIB2 file")
    fields = list_fields(path)
    steps: dict[tuple[datetime, timedelta], dict[Quantity, Field]] = defaultdict(dict)
    for field in fields:
        quantity = quantity_of(field)
        if quantity in USED and field.lead is not None and field.grid is not None:
            field.require_few_points(MAX_POINTS)
            known = steps[field.reference_time, field.lead].setdefault(quantity, field)
            if known is not field and not _are_alike(known, field):
                raise FileError(path, f"holds {quantity} twice, with different values")
    if not steps:
        held = listed(sorted({".".join(map(str, field.parameter)) for field in fields}))
        where = "" if any(field.grid for field in fields) else ", on no regular latitude-longitude grid"
        raise OtherKindOfFile(path, f"is GRIB2, but not GFS; it holds the parameters {held}{where}")
    # A few fields of another time, beside a real step, are no step.
    steps = {key: held for key, held in steps.items() if 2 * len(held) >= len(REQUIRED)} or steps
    return [
        GfsStep(path, *key, _one_grid(path, held), held, len(steps) == 1)
        for key, held in sorted(steps.items())
    ]


def quantity_of(field: Field) -> Quantity | None:
    """None for an average over time, a layer, or anything that we have no name for."""
    name = _NAMES.get(field.parameter)
    if name is None or field.template != INSTANT or field.is_layer:
        return None
    if field.level_type == ISOBARIC and field.level is not None:
        return aloft(name, field.level / 100)
    if field.level_type == ABOVE_GROUND and field.level is not None:
        return Quantity(name, f"{field.level:g} m above ground")
    # ecCodes' tables call the whole column 10.
    level = {GROUND: "surface", COLUMN: PW.level, 10: PW.level}.get(field.level_type)
    return None if level is None else Quantity(name, level)


def _are_alike(one: Field, other: Field) -> bool:
    return one.message() == other.message() or np.array_equal(one.read(), other.read(), equal_nan=True)


def _one_grid(path: Path, fields: Mapping[Quantity, Field]) -> LatLonGrid:
    grids = {field.grid for field in fields.values()}
    grid = grids.pop()
    if grid is None or grids:
        raise FileError(path, "its fields are not all on one regular latitude-longitude grid")
    return grid
