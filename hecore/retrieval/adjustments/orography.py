"""Wind that climbs a slope makes more rain, and wind that descends makes less (Vicente et al. 2002)."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from hecore.atmosphere.terrain import Terrain, global_terrain
from hecore.retrieval.adjustments.parameters import AdjustmentParameters
from hecore.retrieval.observation import Observation


def orography(
    observation: Observation, parameters: AdjustmentParameters
) -> Callable[[slice, NDArray], NDArray]:
    """What multiplies the rate at the chosen pixels of a strip: 1 + w in m/s, held within 0.2 and 3.5."""
    if not observation.applies("orography", needs=upslope_needs(observation)):
        return lambda strip, chosen: np.ones(1)
    observation.notes["terrain"] = terrain_name(observation)
    factor = parameters.orography_factor_by_w
    return lambda strip, chosen: factor(np.nan_to_num(upslope_of_scene_m_s(observation, strip, chosen)))


def upslope_needs(observation: Observation) -> tuple[str, ...]:
    return () if "upslope" in observation.scene.variables else ("u850", "v850", "lat", "lon")


def terrain_name(observation: Observation) -> str:
    return (observation.terrain or global_terrain()).name if upslope_needs(observation) else "given"


def upslope_of_scene_m_s(observation: Observation, strip: slice, chosen: NDArray) -> NDArray:
    """The scene's own `upslope`, or else the 850 hPa wind up the terrain."""
    if not upslope_needs(observation):
        return observation.at("upslope", strip, chosen)
    return upslope_m_s(observation, observation.terrain or global_terrain(), strip, chosen)


def upslope_m_s(
    observation: Observation, terrain: Terrain, strip: slice, chosen: NDArray, level_hpa: int = 850
) -> NDArray:
    """How fast the terrain lifts that level's wind, at the chosen pixels of a strip."""
    east, north = terrain.slopes(*observation.places_at(strip, chosen))
    u_m_s, v_m_s = (observation.at(f"{name}{level_hpa}", strip, chosen) for name in "uv")
    return u_m_s * east + v_m_s * north
