from datetime import UTC, datetime

import netCDF4
import numpy as np
import pytest
import satpy

from hecore.formats.imagery import list_images
from hecore.simulation.abi_file import full_disk, sector_around, write_abi

START = datetime(2018, 10, 9, 20, 19, 28, 200_000, tzinfo=UTC)


@pytest.mark.parametrize("band", [8, 13, 14])
def test_satpy_reads_the_temperatures_at_their_place(tmp_path, band):
    kelvin = np.random.default_rng(0).uniform(210, 280, (41, 61))
    kelvin[2, 3] = np.nan
    path = write_abi(tmp_path, kelvin, sector_around(18, -67, kelvin.shape), START, band=band)
    scene, name = satpy.Scene([str(path)], reader="abi_l1b"), f"C{band:02}"
    scene.load([name])
    np.testing.assert_allclose(scene[name], kelvin, rtol=0, atol=0.15)
    assert scene[name].attrs["area"].get_lonlat(20, 30) == pytest.approx((-67, 18), abs=0.012)
    assert scene[name].attrs["platform_name"] == "GOES-19"


def test_a_real_scan_written_again_has_noaas_name_and_counts(real_data, tmp_path):
    (real,) = real_data.glob("goes/*michael/*.nc")
    (image,) = list_images(real)
    path = write_abi(
        tmp_path, image.read()[0], image.grid, START, satellite=16, mode=3, created=image.created
    )
    assert path.name == real.name
    with netCDF4.Dataset(path) as ours, netCDF4.Dataset(real) as noaas:
        for name in ("Rad", "DQF", "x", "y"):
            np.testing.assert_array_equal(ours[name][:], noaas[name][:])
            assert (ours[name].dtype, ours[name].chunking()) == (noaas[name].dtype, noaas[name].chunking())
            assert ours[name].filters() == noaas[name].filters()


def test_a_missing_pixel_is_coded_as_having_no_value(tmp_path):
    path = write_abi(tmp_path, [[250, np.nan], [250, 250]], sector_around(0, -75, (2, 2)), START)
    assert list_images(path)[0].read()[1].tolist() == [[0, 3], [0, 0]]


@pytest.mark.parametrize(("simulated", "domain"), [(True, "simulated-fulldisk"), (False, "goes19-fulldisk")])
def test_a_file_says_that_it_is_simulated_unless_told_not_to(tmp_path, simulated, domain):
    (image,) = list_images(
        write_abi(tmp_path, 250, full_disk(pixel_km=16), START, sector="F", simulated=simulated)
    )
    assert (image.simulated, image.domain, image.grid) == (simulated, domain, full_disk(pixel_km=16))
