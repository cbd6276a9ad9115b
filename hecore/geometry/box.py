"""A box of longitude and latitude, and a place as a user spells it."""

import math
from dataclasses import dataclass

from numpy.typing import NDArray

from hecore.errors import InputError

KM_PER_DEGREE = 111.2
# Of the lattice. It stands here because `hecore.geometry.lattice` loads numba, which the portal does without.
CELL_DEG = 0.02


@dataclass(frozen=True)
class Box:
    """Degrees, with west < east. Across the antimeridian one of them lies past ±180."""

    west: float
    south: float
    east: float
    north: float

    @classmethod
    def between(cls, west: float, south: float, east: float, north: float) -> "Box":
        """The box that runs east from `west` to `east`, numbered so that its centre is within ±180°."""
        if east < west:
            east += 360
        turns = math.ceil(((west + east) / 2 - 180) / 360)
        return cls(west - 360 * turns, south, east - 360 * turns, north)

    @classmethod
    def parse(cls, text: str) -> "Box":
        """From `W,S,E,N`. West may exceed east, across the antimeridian."""
        try:
            west, south, east, north = (float(part) for part in text.replace("−", "-").split(","))
        except ValueError:
            raise InputError(f"the box {text!r} is not four numbers W,S,E,N, such as -90,20,-80,30") from None
        if not -90 <= south < north <= 90:
            raise InputError(f"the box {text!r} needs south < north, both within ±90; the order is W,S,E,N")
        if not (abs(west) <= 360 and abs(east) <= 360 and 0 < abs(east - west) <= 360) or west - east == 360:
            raise InputError(f"the box {text!r} needs two different longitudes, at most 360° apart")
        if east < west and east + 360 - west > 180:
            raise InputError(f"the box {text!r} has west and east swapped; the order is W,S,E,N")
        return cls.between(west, south, east, north)

    def holds(self, lat_deg: NDArray, lon_deg: NDArray) -> NDArray:
        return (
            (self.south <= lat_deg)
            & (lat_deg <= self.north)
            & ((lon_deg - self.west) % 360 <= self.east - self.west)
        )

    def padded(self, degrees: float) -> "Box":
        return Box(
            self.west - degrees,
            max(self.south - degrees, -90),
            self.east + degrees,
            min(self.north + degrees, 90),
        )

    def overlap(self, other: "Box") -> "Box | None":
        """The least box that holds what both share, in this one's turn of longitude."""
        south, north = max(self.south, other.south), min(self.north, other.north)
        spans = [
            (max(self.west, other.west + turn), min(self.east, other.east + turn)) for turn in (-360, 0, 360)
        ]
        shared = [(west, east) for west, east in spans if west < east]
        return Box(shared[0][0], south, shared[-1][1], north) if shared and south < north else None

    def name(self, decimals: int | None = None) -> str:
        """The corners, as in `90w10s-60w20n`, for a domain's name."""

        def corner(lon: float, lat: float) -> str:
            lon = lon if abs(lon) <= 180 else (lon + 180) % 360 - 180
            if decimals is not None:
                lon, lat = round(lon, decimals), round(lat, decimals)
            return f"{abs(lon):g}{'w' if lon < 0 else 'e'}{abs(lat):g}{'s' if lat < 0 else 'n'}"

        return f"{corner(self.west, self.south)}-{corner(self.east, self.north)}"

    def __str__(self) -> str:
        def longitude(degrees: float) -> str:
            wrapped = degrees if abs(degrees) <= 180 else (degrees + 180) % 360 - 180
            return f"{abs(wrapped):.1f}°{'W' if wrapped < 0 else 'E'}"

        def latitude(degrees: float) -> str:
            return f"{abs(degrees):.1f}°{'S' if degrees < 0 else 'N'}"

        return (
            f"{longitude(self.west)} to {longitude(self.east)}, "
            f"{latitude(self.south)} to {latitude(self.north)}"
        )


def parse_place(given: str | tuple[float, float], example: str) -> tuple[float, float]:
    """From `LAT,LON`. The `ValueError` reads on from the flag and its value."""
    try:
        lat, lon = map(float, given.replace("−", "-").split(",") if isinstance(given, str) else given)
    except ValueError:
        raise ValueError(f"is not two numbers LAT,LON, such as {example}") from None
    if not (abs(lat) <= 90 and -180 <= lon <= 360):
        raise ValueError("is not on Earth; the order is LAT,LON")
    return lat, lon
