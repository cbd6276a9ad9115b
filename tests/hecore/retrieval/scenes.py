"""Simulated scenes for the adjustments' tests."""

import math

import numpy as np
import xarray as xr
from scipy.ndimage import gaussian_filter

from hecore.geometry.coordinates import coordinates_of
from hecore.retrieval.adjustments.imagery import correct_imagery
from hecore.retrieval.adjustments.parameters import AdjustmentParameters
from hecore.retrieval.observation import Observation
from hecore.retrieval.screening import screened
from hecore.simulation.abi_file import sector_around

DIMS = ("y", "x")
GEOS = "+proj=geos +lon_0=-75 +h=35786023 +ellps=GRS80 +sweep=x"
ORBIT_HEIGHT_M = 35786023


def clouds(shape, seed=0, smoothness=6):
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=shape), smoothness)
    return (245 + 25 * noise / max(noise.std(), 1e-3)).clip(185, 300).astype(np.float32)


def lone_core(core_k, anvil_k=235.0):
    tb = np.full((41, 41), float(anvil_k))
    tb[20, 20] = core_k
    return tb


def scene_of(tb, grid=None, time=None, **fields):
    """A field that is an image lies on the same pixels as `tb`."""
    variables = {
        name: (DIMS, values) if isinstance(values, np.ndarray) else values
        for name, values in {"C13": np.atleast_2d(np.asarray(tb, np.float32)), **fields}.items()
    }
    attrs = {"pixel_km": 2} | ({"time": time} if time else {})
    return xr.Dataset(variables, coordinates_of(grid) if grid else None, attrs)


def seen_at(view_angle_deg, shape=(41, 41)):
    """A sector on the equator, east of the satellite, which is thus to its left."""
    angle = math.radians(view_angle_deg)
    at_satellite = math.asin(6378137 * math.sin(angle) / (6378137 + ORBIT_HEIGHT_M))
    return sector_around(0, -75 + math.degrees(angle - at_satellite), shape)


def corrected(scene, only):
    """The temperatures and flags that an algorithm is handed, with these adjustments on."""
    without = frozenset({"limb", "clear", "parallax"} - set(only.split(",")))
    seen = Observation(scene, "C13", *screened(scene, "C13"), 2.0, without)
    correct_imagery(seen, AdjustmentParameters())
    return seen.window_k, seen.quality
