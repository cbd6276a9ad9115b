"""The requirement's search: the reference value within 15 km that is closest to the estimate.

Each function gives errors, the estimate less that value. Of two values equally close, the lower is taken.
"""

import numpy as np
from numpy.typing import NDArray

SEARCH_KM = 15.0
EARTH_RADIUS_KM = 6371.0


def errors_on_grid(
    estimate: NDArray, reference: NDArray, rows: NDArray, cols: NDArray, height_km: NDArray, width_km: NDArray
) -> NDArray:
    """For the cells at `rows` and `cols`, each of its own height and width."""
    wanted = estimate[rows, cols].astype(np.float64)
    best = wanted - reference[rows, cols]
    if not best.size:
        return best
    reach_rows, reach_cols = (
        min(int(SEARCH_KM / km.min() + 1e-6), size - 1)
        for km, size in zip((height_km, width_km), reference.shape, strict=True)
    )
    for down in range(-reach_rows, reach_rows + 1):
        for right in range(-reach_cols, reach_cols + 1):
            # Past the edge stands the edge's cell, which is nearer still.
            values = reference[
                np.clip(rows + down, 0, reference.shape[0] - 1),
                np.clip(cols + right, 0, reference.shape[1] - 1),
            ]
            errors = wanted - values
            closer = (np.abs(errors) < np.abs(best)) | ((errors == -best) & (errors > 0))
            closer &= np.hypot(down * height_km, right * width_km) <= SEARCH_KM + 1e-6
            best[closer] = errors[closer]
    return best


def errors_at_points(
    estimate: NDArray, reference: NDArray, chosen: NDArray, lat_deg: NDArray, lon_deg: NDArray
) -> NDArray:
    """For the points that the mask `chosen` marks. Every other point gets NaN."""
    from scipy.spatial import KDTree

    best = np.full(estimate.shape, np.nan)
    if not chosen.any():
        return best
    lat, lon = np.radians(lat_deg, dtype=np.float64), np.radians(lon_deg, dtype=np.float64)
    places = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    known = ~np.isnan(reference)
    values = reference[known].astype(np.float64)
    around = KDTree(places[known]).query_ball_point(places[chosen], SEARCH_KM / EARTH_RADIUS_KM)
    for point, neighbours in zip(np.flatnonzero(chosen), around, strict=True):
        errors = estimate[point] - np.sort(values[neighbours])
        best[point] = errors[np.argmin(np.abs(errors))]
    return best
