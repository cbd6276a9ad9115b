"""A scene as an algorithm sees it, and the record of what was done with it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from threading import RLock
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from hecore.atmosphere.nwp import ORIGIN
from hecore.atmosphere.terrain import Terrain
from hecore.errors import InputError
from hecore.formats.abi import DQF_GOOD
from hecore.geometry.coordinates import grid_of
from hecore.geometry.grids import FixedGrid, Grid
from hecore.geometry.navigation import places_of_pixels
from hecore.parallel import in_strips, kernel
from hecore.retrieval.earlier_scans import newest_first
from hecore.retrieval.screening import CLIMATOLOGY, COLDEST_K, WARMEST_K

if TYPE_CHECKING:
    from hecore.atmosphere.motion import Motion


@dataclass
class Observation:
    """`window_k` is the window band with NaN for every pixel that is not to be trusted.

    For an algorithm of several bands, `other_bands` are those at hand, and `origins` holds the rows and the columns
    from each pixel to where it was seen. Clear ground then keeps its temperature, and `is_ground` marks it.
    `past` holds the earlier scans, which `lags.lagged` reads.
    """

    scene: xr.Dataset
    band: str
    window_k: NDArray
    quality: NDArray
    pixel_km: float
    without: frozenset[str]
    terrain: Terrain | None = None
    previous_k: NDArray | None = None
    applied: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)
    other_bands: tuple[str, ...] = ()
    origins: NDArray | None = None
    is_ground: NDArray | None = None
    past: "Past | None" = None

    @cached_property
    def grid(self) -> Grid | None:
        return grid_of(self.scene[self.band])

    @property
    def has_places(self) -> bool:
        return isinstance(self.grid, FixedGrid) or {"lat", "lon"} <= self.scene.variables.keys()

    @property
    def ground_mask(self) -> NDArray:
        """`is_ground`, or all False without it."""
        return np.broadcast_to(False, self.window_k.shape) if self.is_ground is None else self.is_ground

    def applies(self, adjustment: str, *, needs: Iterable[str] = (), obstacle: str | None = None) -> bool:
        """Whether an adjustment is switched on and has its inputs. The product's tags repeat the answer."""
        missing = [name for name in needs if name not in self.scene.variables]
        if adjustment in self.without:
            self.left_out[adjustment] = "switched off"
        elif missing or obstacle:
            self.left_out[adjustment] = obstacle or f"no {', '.join(missing)}"
        else:
            self.applied.append(adjustment)
        return adjustment in self.applied

    def is_measured(self, name: str) -> bool:
        """Whether the scene has this field. The climatology's guess does not count."""
        return name in self.scene.variables and self.scene.variables[name].attrs.get(ORIGIN) != CLIMATOLOGY

    def image_of(
        self, make: Callable[[slice], NDArray], rows_per_strip: int = 64, dtype: type = np.float32
    ) -> NDArray:
        """A whole image, from a function that makes a strip of its rows."""
        image: NDArray = np.empty(self.window_k.shape, dtype)
        in_strips(lambda strip: np.copyto(image[strip], make(strip)), len(image), rows_per_strip)
        return image

    def where_known(self, make: Callable[[slice, NDArray], NDArray], strip: slice) -> NDArray:
        """A strip of an image, from a function of chosen pixels. NaN where the window band is."""
        is_known = ~np.isnan(self.window_k[strip])
        values = np.full(is_known.shape, np.nan, np.float32)
        values[is_known] = make(strip, is_known)
        return values

    def rows_of(self, name: str, strip: slice) -> NDArray:
        """A variable over a strip of rows, whether the scene holds it as a scalar, a row or an image."""
        variable, dims = self.scene.variables[name], self.scene.variables[self.band].dims
        if not set(variable.dims) <= set(dims):
            raise InputError(f"{name} lies on {variable.dims}, but {self.band} on {dims}")
        part = variable.isel({dims[0]: strip}, missing_dims="ignore")
        values = np.asarray(part.values, np.float32)
        shaped = values.T if part.dims == dims[::-1] else values[:, None] if part.dims == dims[:1] else values
        return np.broadcast_to(shaped, self.window_k[strip].shape)

    def at(self, name: str, strip: slice, chosen: NDArray) -> NDArray:
        """A variable at the chosen pixels of a strip."""
        return self.rows_of(name, strip)[chosen] if chosen.any() else np.empty(0, np.float32)

    def places_at(self, strip: slice, chosen: NDArray) -> tuple[NDArray, NDArray]:
        """The latitudes and longitudes of the chosen pixels of a strip."""
        if isinstance(grid := self.grid, FixedGrid):
            return places_of_pixels(grid.view, grid.y.centres[strip], grid.x.centres, chosen)
        return self.at("lat", strip, chosen).astype(float), self.at("lon", strip, chosen).astype(float)


# The bands beside the window, corrected as it was. They are made a strip at a time, and never held twice.


def other_band_k(observation: Observation, band: str, strip: slice) -> NDArray:
    """NaN where it is missing, of poor quality or impossible, and where the window is.

    A pixel comes from where the window's came from. It takes the window's limb warming (ours), so that the
    differences between bands stay as they were measured.
    """
    measured_k = as_measured(observation, band, strip)
    is_good = (measured_k >= COLDEST_K) & (measured_k <= WARMEST_K)
    if f"{band}_dqf" in observation.scene:
        is_good &= as_measured(observation, f"{band}_dqf", strip) == DQF_GOOD
    warming_k = observation.window_k[strip] - as_measured(observation, observation.band, strip)
    return np.where(is_good, measured_k + warming_k, np.nan).astype(np.float32, copy=False)


def as_measured(observation: Observation, name: str, strip: slice) -> NDArray:
    """The scene's own values, moved for parallax."""
    image = observation.scene.variables[name].values
    if observation.origins is None:
        return image[strip].astype(np.float32, copy=False)
    down, across = observation.origins[0, strip], observation.origins[1, strip]
    top = max(strip.start + int(down.min()), 0)
    near = image[top : strip.stop + max(int(down.max()), 0)]
    near = np.ascontiguousarray(near, np.uint8 if near.dtype == np.uint8 else np.float32)
    return _gathered(near, strip.start - top, down, across)


@kernel
def _gathered(image: NDArray, first_row: int, down: NDArray, across: NDArray) -> NDArray:
    moved = np.empty(down.shape, image.dtype)
    for row in range(down.shape[0]):
        for col in range(down.shape[1]):
            moved[row, col] = image[first_row + row + down[row, col], col + across[row, col]]
    return moved


# The scans before an observation. Each is corrected, and its motion found, once and only when it is needed.

# For the fastest motion that is believed, where scenes state no time.
_ASSUMED_STEP_MINUTES = 30.0


class Past:
    """Scans are numbered from 0, the newest. `used` holds those that gave an image, or the motion to one."""

    def __init__(
        self,
        scene: xr.Dataset,
        band: str,
        pixel_km: float,
        earlier: Sequence[xr.Dataset],
        observe: Callable[[xr.Dataset], Observation],
    ) -> None:
        self._scene, self._band, self._pixel_km = scene, band, pixel_km
        self._earlier, self._observe, self._lock = earlier, observe, RLock()
        self._observations: dict[int, Observation] = {}
        self._motions: dict[tuple[int, ...], Motion] = {}
        self.used: set[int] = set()

    @cached_property
    def _checked(self) -> tuple[list[xr.Dataset], list[float] | None]:
        return newest_first(self._scene, self._band, self._earlier)

    @property
    def scenes(self) -> list[xr.Dataset]:
        return self._checked[0]

    @property
    def ages_minutes(self) -> list[float] | None:
        return self._checked[1]

    def observation(self, number: int) -> Observation:
        with self._lock:
            if number not in self._observations:
                self._observations[number] = self._observe(self.scenes[number])
            return self._observations[number]

    def motion(self, way: tuple[int, ...]) -> "Motion":
        """From the present back through these scans."""
        from hecore.atmosphere.motion import cloud_motion  # OpenCV is slow to import

        with self._lock:
            if way not in self._motions:
                *nearer, last = way
                later, ages = self.scenes[nearer[-1]] if nearer else self._scene, self.ages_minutes
                minutes = ages[last] - (ages[nearer[-1]] if nearer else 0) if ages else _ASSUMED_STEP_MINUTES
                images_k = later[self._band].values, self.scenes[last][self._band].values
                step = cloud_motion(*images_k, self._pixel_km, minutes)
                self._motions[way] = self.motion(tuple(nearer)).then(step) if nearer else step
            return self._motions[way]
