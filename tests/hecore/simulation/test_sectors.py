import numpy as np
import pytest
import xarray as xr

from hecore.simulation.abi_file import full_disk, sector_around


def test_the_full_disk_has_noaas_scan_angles(real_data):
    with xr.open_dataset(next(real_data.glob("goes/g16-fulldisk-*/*.nc")), decode_times=False) as noaas:
        np.testing.assert_allclose(full_disk().x.centres, noaas["x"], rtol=0, atol=1e-7)
        np.testing.assert_allclose(full_disk().y.centres, noaas["y"], rtol=0, atol=1e-7)


@pytest.mark.parametrize("place", [(18, -67), (0, 4), (-78, -75)])
def test_a_sector_lies_on_the_full_disks_pixels(place):
    sector, disk = sector_around(*place), full_disk()
    assert np.isin(sector.x.centres.round(7), disk.x.centres.round(7)).all()
    assert np.isin(sector.y.centres.round(7), disk.y.centres.round(7)).all()


def test_a_place_out_of_sight_has_no_sector():
    with pytest.raises(ValueError, match="cannot see"):
        sector_around(0, 100)
