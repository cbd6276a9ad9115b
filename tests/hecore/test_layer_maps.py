from datetime import UTC, datetime

import numpy as np
import pytest
import rasterio

from hecore.formats.cog import write_cogs
from hecore.formats.imagery import list_images
from hecore.formats.rain_files import open_rain
from hecore.geometry.box import Box
from hecore.geometry.grids import Axis, LatLonGrid
from hecore.processing.layer_maps import infrared_layer, radar_layer
from hecore.simulation.abi_file import sector_around, write_abi
from hecore.simulation.grib_files import write_mrms

NOON = datetime(2024, 6, 1, 12, tzinfo=UTC)


def test_infrared_keeps_its_temperatures_where_they_were_seen(tmp_path):
    kelvin = np.repeat([205.0, 290.0], 20)[:, None] * np.ones(40)
    [image] = list_images(write_abi(tmp_path, kelvin, sector_around(0, -75, (40, 40)), NOON, sector="F"))

    write_cogs(infrared_layer(image, Box(-76, -1, -74, 1)), tmp_path / "layer.tiff", tmp_path / "none")

    with rasterio.open(tmp_path / "layer.tiff") as cog:
        north, south, unseen = (cell[0] for cell in cog.sample([(-75, 0.07), (-75, -0.07), (-75.9, 0)]))
        assert (north + cog.offsets[0], south + cog.offsets[0], unseen) == (205, 290, cog.nodata)
        assert cog.res == pytest.approx((0.04, 0.04))


def test_radar_regions_are_averaged_and_what_none_sees_is_missing(tmp_path):
    def region(name, west, values):
        grid = LatLonGrid(Axis(24.035, -0.01, 4), Axis(west + 0.005, 0.01, 4))
        return open_rain(write_mrms(tmp_path, np.tile(values, (4, 1)), grid, NOON, "PrecipRate", name))

    regions = [region("CONUS", -82, [1.0, 3, 0, 0]), region("CARIB", -81.94, [8.0, 8, np.nan, np.nan])]

    layer = radar_layer(regions, Box(-90, 20, -80, 30))

    np.testing.assert_allclose(layer.values, [[2, 0, np.nan, 8, np.nan]] * 2, atol=1e-4)
    assert (layer.transform.c, layer.transform.f) == (-82, 24.04)
    assert radar_layer(regions, Box(0, 0, 1, 1)) is None
