"""Blur a field over tens of kilometres, on a mesh of the scene's pixels that is coarse enough to be cheap."""

import math

import numpy as np
from numpy.typing import NDArray

from hecore.geometry.grids import Grid
from hecore.geometry.interpolation import Nodes, anchors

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
