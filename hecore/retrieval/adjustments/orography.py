"""Wind that climbs a slope makes more rain, and wind that descends makes less (Vicente et al. 2002)."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from hecore.atmosphere.terrain import Terrain, global_terrain
from hecore.retrieval.adjustments.parameters import AdjustmentParameters
from hecore.retrieval.observation import Observation

Factor = Callable[[slice, NDArray], NDArray]


def orography(seen: Observation, parameters: AdjustmentParameters) -> Factor:
    """What multiplies the rate at the chosen pixels of a strip: 1 + w in m/s, held within 0.2 and 3.5.

    w is the scene's `upslope` if it has one, and else comes from the 850 hPa wind and the terrain.
    """
    is_given = "upslope" in seen.scene.variables
    if not seen.applies("orography", needs=() if is_given else ("u850", "v850", "lat", "lon")):
        return lambda strip, chosen: np.ones(1)
    terrain = None if is_given else seen.terrain or global_terrain()
    seen.notes["terrain"] = "given" if terrain is None else terrain.name

    def factor(strip: slice, chosen: NDArray) -> NDArray:
        w_m_s = (
            seen.at("upslope", strip, chosen)
            if terrain is None
            else _upslope_m_s(seen, terrain, strip, chosen)
        )
        return parameters.orography_factor_by_w(np.nan_to_num(w_m_s))

    return factor


def _upslope_m_s(seen: Observation, terrain: Terrain, strip: slice, chosen: NDArray) -> NDArray:
    east, north = terrain.slopes(*seen.places_at(strip, chosen))
    return seen.at("u850", strip, chosen) * east + seen.at("v850", strip, chosen) * north
