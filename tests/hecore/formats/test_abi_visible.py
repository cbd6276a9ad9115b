from datetime import UTC, datetime

import numpy as np
import pytest
import xarray as xr

import hecore
from hecore.errors import FileError
from hecore.simulation.abi_file import sector_around, write_abi
from tests.storm_files import visible_file

NOON = datetime(2025, 9, 15, 16, tzinfo=UTC)
GRID = sector_around(18, -66, (300, 20))
FACTOR = np.random.default_rng(0).uniform(0.05, 0.9, (1200, 80))
MEANS = FACTOR.reshape(300, 4, 20, 4).mean(axis=(1, 3))


@pytest.fixture
def window(tmp_path):
    return write_abi(tmp_path, 250, GRID, NOON, sector="F")


@pytest.mark.parametrize("level", ["L1b", "CMIP"])
def test_band_2_is_the_mean_reflectance_of_each_infrared_pixel(window, tmp_path, level):
    path = visible_file(window, FACTOR, level)
    assert np.allclose(hecore.open_scene([window, path])["C02"], MEANS, atol=1e-6)
    xr.load_dataset(path).isel(y=slice(None, None, -1)).transpose("x", "y", ...).to_netcdf(
        tmp_path / "turned.nc"
    )
    assert np.allclose(hecore.open_scene([window, tmp_path / "turned.nc"])["C02"], MEANS, atol=1e-6)


def test_a_pixel_with_many_bad_parts_is_unknown(window):
    factor, codes = FACTOR.copy(), np.zeros(FACTOR.shape, np.int8)
    factor[0, :4], codes[:2, 4:8] = np.nan, 2
    first, second, third = hecore.open_scene([window, visible_file(window, factor, dqf=codes)])["C02"][0, :3]
    assert np.isclose(first, FACTOR[1:4, :4].mean()) and np.isnan(second) and np.isclose(third, MEANS[0, 2])


def test_radiances_without_their_factor_are_refused(window, tmp_path):
    xr.load_dataset(visible_file(window, FACTOR)).drop_vars("kappa0").to_netcdf(tmp_path / "bare.nc")
    with pytest.raises(FileError, match=r"bare.nc.*kappa0"):
        hecore.open_scene([window, tmp_path / "bare.nc"])
