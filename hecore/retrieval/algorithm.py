"""What an algorithm provides. Each one defines its `Algorithm` in its own folder under `hecore/algorithms`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from hecore.errors import FileError
from hecore.formats.image import WINDOW_BANDS, Image
from hecore.formats.imagery import Scan
from hecore.kinds import Output
from hecore.retrieval.adjustments.parameters import AlgorithmParameters
from hecore.retrieval.observation import Observation

if TYPE_CHECKING:
    from hecore.calibration.method import Method


def _no_lags(parameters: AlgorithmParameters) -> int:
    return 0


def _own_step_minutes(parameters: AlgorithmParameters) -> float | None:
    return getattr(parameters, "step_minutes", None)


@dataclass(frozen=True)
class Algorithm:
    """`version` rises when the same inputs give other rates. The first of `window_bands` at hand is used.

    It takes whichever of `other_bands` there are. One that `needs_calibration` has no rates from its `defaults`.
    `lags` says how many earlier scans some parameters use, and `step_minutes` how far apart, if they fix that.
    `lagged_bands` narrows the other bands that they take from those scans.
    `method_path` is where its calibration `Method` is, as "module:name". It is imported on first use, so that a
    retrieval does not load the libraries that fit and plot.
    `estimate` returns the rate in mm/h. With `outputs`, it returns a tuple: the rate, and then each of those.
    """

    name: str
    title: str
    version: int
    defaults: AlgorithmParameters
    estimate: Callable[[Observation, Any], NDArray | Sequence[NDArray]]
    reach_km: Callable[[Any], float]
    window_bands: tuple[str, ...] = WINDOW_BANDS
    uses_previous: bool = False
    other_bands: tuple[str, ...] = ()
    needs_calibration: bool = False
    needs_pw: Callable[[Any], bool] = lambda parameters: True
    lags: Callable[[Any], int] = _no_lags
    step_minutes: Callable[[Any], float | None] = _own_step_minutes
    lagged_bands: Callable[[Any], tuple[str, ...]] | None = None
    method_path: str | None = None
    outputs: tuple[Output, ...] = ()

    @property
    def method(self) -> "Method | None":
        """How its parameters are fitted, if they can be."""
        return resolve_name(self.method_path) if self.method_path else None

    @property
    def may_lag(self) -> bool:
        """Whether any calibration of it could use earlier scans."""
        return self.lags is not _no_lags

    def looking_back(self, parameters: AlgorithmParameters) -> "Algorithm":
        """With only the other bands that these parameters take from an earlier scan."""
        return replace(self, other_bands=self.lagged_bands(parameters)) if self.lagged_bands else self

    def other_images(self, scan: Scan, window: Image) -> tuple[Image, ...]:
        """The best image of each other band that the scan has."""
        return tuple(
            choices[0]
            for band in self.other_bands
            if band != window.band and (choices := scan.choices([band]))
        )

    def window_image(self, scan: Scan) -> Image:
        if not (choices := scan.choices(self.window_bands)):
            first, needed = scan.images[0], " or ".join(self.window_bands)
            raise FileError(first.path, f"holds band {first.band}, and the {self.title} needs {needed}")
        return choices[0]
