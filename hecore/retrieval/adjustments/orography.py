"""Wind that climbs a slope makes more rain, and wind that descends makes less (Vicente et al. 2002)."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from hecore.atmosphere.terrain import Terrain, global_terrain
from hecore.geometry.coordinates import Nodes, anchors
from hecore.geometry.grids import Grid
from hecore.retrieval.adjustments.parameters import AdjustmentParameters
from hecore.retrieval.observation import Observation

Factor = Callable[[slice, NDArray], NDArray]


def orography(observation: Observation, parameters: AdjustmentParameters) -> Factor:
    """What multiplies the rate at the chosen pixels of a strip: 1 + w in m/s, held within 0.2 and 3.5.

    w is the scene's `upslope` if it has one, and else comes from the 850 hPa wind and the terrain.
    """
    is_given = "upslope" in observation.scene.variables
    if not observation.applies("orography", needs=() if is_given else ("u850", "v850", "lat", "lon")):
        return lambda strip, chosen: np.ones(1)
    terrain = None if is_given else observation.terrain or global_terrain()
    observation.notes["terrain"] = "given" if terrain is None else terrain.name

    def factor(strip: slice, chosen: NDArray) -> NDArray:
        w_m_s = (
            observation.at("upslope", strip, chosen)
            if terrain is None
            else upslope_m_s(observation, terrain, strip, chosen)
        )
        return parameters.orography_factor_by_w(np.nan_to_num(w_m_s))

    return factor


def upslope_m_s(
    observation: Observation, terrain: Terrain, strip: slice, chosen: NDArray, level_hpa: int = 850
) -> NDArray:
    """How fast the terrain lifts that level's wind, at the chosen pixels of a strip."""
    east, north = terrain.slopes(*observation.places_at(strip, chosen))
    return (
        observation.at(f"u{level_hpa}", strip, chosen) * east
        + observation.at(f"v{level_hpa}", strip, chosen) * north
    )


# Blur a field over tens of kilometres, on a mesh of the scene's pixels that is coarse enough to be cheap.

_MESH_KM = 16.0
_CUT_AT_SIGMAS = 3


class Smoother:
    """A Gaussian blur. Its mesh is fixed to the grid, so a cut of a scene gives what the whole does."""

    def __init__(self, grid: Grid, sigma_km: float) -> None:
        stride = max(int(_MESH_KM / grid.pixel_km), 1)
        self._nodes, self._shape = Nodes(grid, stride), grid.shape
        self.rows, self.cols = (anchors(axis, stride).clip(0, axis.size - 1) for axis in (grid.y, grid.x))
        sigma = sigma_km / (stride * grid.pixel_km)
        reach = math.ceil(_CUT_AT_SIGMAS * sigma)
        weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
        self._weights = (weights / weights.sum()).astype(np.float32)

    def blurred(self, on_mesh: NDArray) -> NDArray:
        """Of values at `rows` by `cols`."""
        reach = self._weights.size // 2
        for _ in range(2):
            padded = np.pad(np.ascontiguousarray(on_mesh.T), ((reach, reach), (0, 0)), "edge")
            on_mesh = np.zeros_like(padded[2 * reach :])
            for offset, weight in enumerate(self._weights):
                on_mesh += weight * padded[offset : offset + len(on_mesh)]
        return on_mesh

    def on_pixels(self, on_mesh: NDArray, strip: slice) -> NDArray:
        return self._nodes.spread(on_mesh, np.arange(self._shape[0])[strip], np.arange(self._shape[1]))


def reach_km(sigma_km: float) -> float:
    return _CUT_AT_SIGMAS * sigma_km + 2 * _MESH_KM
