import numpy as np
import pytest
from pyorbital.orbital import get_observer_look

import hecore
from hecore import Quality
from hecore.retrieval.adjustments.imagery import limb_corrected_k
from hecore.retrieval.adjustments.parameters import AdjustmentParameters
from hecore.simulation.abi_file import full_disk
from tests.hecore.retrieval.scenes import corrected, scene_of, seen_at


# sec 26.5° = 1.1174, sec 60° = 2, sec 70° = 2.9238 and sec 79.9° = 5.7023.
@pytest.mark.parametrize(
    ("tb_k", "angle_deg", "warming_k"),
    [
        (230, 0, 0),
        (230, 26, 0),
        (230, 60, 4.5 * 0.8826),
        (215, 60, 3.25 * 0.8826),
        (185, 60, 2 * 0.8826),
        (260, 70, 3 * 1.8064),
        (310, 70, 1.5 * 1.8064),
        (230, 79.9, 4.5 * 4.5849),
    ],
)
def test_the_warming_equals_hand_values(tb_k, angle_deg, warming_k):
    cosine = np.float32([[np.cos(np.radians(angle_deg))]])
    warmed_k = limb_corrected_k(np.float32([[tb_k]]), cosine, AdjustmentParameters())
    assert warmed_k.item() == pytest.approx(tb_k + warming_k, abs=0.002)


def test_a_scene_is_warmed_by_its_own_view_angle():
    warmed_k, _ = corrected(scene_of(np.full((41, 41), 230), seen_at(60)), "limb")
    assert warmed_k[20, 20] == pytest.approx(233.97, abs=0.02)


@pytest.mark.parametrize("algorithm", ["he", "ae"])
def test_a_disk_is_flagged_over_70_degrees_and_unknown_beyond_80(algorithm):
    grid = full_disk(pixel_km=40)
    scene = scene_of(np.full(grid.shape, 220), grid, pw=50, rh=90)
    on_earth = ~np.isnan(scene.lat.values)
    lon, lat = scene.lon.values[on_earth], scene.lat.values[on_earth]
    satellite = (np.full_like(lon, value) for value in (-75, 0, 35786.023))
    angle_deg = 90 - get_observer_look(*satellite, np.datetime64("2025-01-01"), lon, lat, 0 * lon)[1]
    clear_cut = (np.abs(angle_deg - 70) > 0.05) & (np.abs(angle_deg - 80) > 0.05)
    rate = hecore.retrieve(algorithm, scene)
    flags = rate.quality.values
    assert ((flags[on_earth] & Quality.HIGH_VIEW_ANGLE > 0) == (angle_deg > 70))[clear_cut].all()
    assert (np.isnan(rate.values[on_earth]) == (angle_deg > 80))[clear_cut].all()
    assert np.isnan(rate.values[~on_earth]).all() and (flags[~on_earth] == Quality.OUTSIDE_SCAN).all()
    assert not (flags & Quality.BAD_INPUT).any()
    uncut = hecore.retrieve(algorithm, scene, without="limb")
    assert not np.isnan(uncut.values[on_earth]).any()
    assert (uncut.quality.values[on_earth][angle_deg > 71] & Quality.HIGH_VIEW_ANGLE).all()
