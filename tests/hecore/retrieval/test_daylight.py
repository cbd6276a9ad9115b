from datetime import UTC, datetime

import netCDF4
import numpy as np
import pandas as pd
import pvlib
import pytest
import xarray as xr

import hecore
from hecore.atmosphere.sunlight import shortwave_albedo, sun_cosine, sun_distance_au
from hecore.errors import InputError
from hecore.formats.imagery import list_images
from hecore.processing.scene import scene_of
from hecore.retrieval import daylight
from hecore.retrieval.observation import Observation
from hecore.retrieval.screening import other_bands

RIVER, CLEAR = "goes/g17-meso-20191201-atmospheric-river", "goes/g17-meso-20191027-clear"


def seen_of(scene):
    window_k = scene["C13"].values.astype(np.float32)
    seen = Observation(scene, "C13", window_k, np.zeros(window_k.shape, np.uint8), 2.0, frozenset())
    seen.other_bands = other_bands(scene, "C13", ("C02", "C07"))
    return seen


def row(**images):
    return seen_of(xr.Dataset({name: (("y", "x"), [values]) for name, values in images.items()}))


@pytest.mark.parametrize("time", ["2019-10-27T20:00Z", "2026-06-21T05:13Z", "2040-01-03T11:00Z"])
def test_the_sun_is_where_pvlib_puts_it(time):
    times, moment = pd.DatetimeIndex([time]), datetime.fromisoformat(time)
    for lat, lon in ((18, -66), (-35, 150), (60, 200)):
        zenith_deg = pvlib.solarposition.get_solarposition(times, lat, lon)["zenith"].item()
        assert np.degrees(np.arccos(sun_cosine(moment, lat, lon))) == pytest.approx(zenith_deg, abs=0.02)
    distance_au = pvlib.solarposition.nrel_earthsun_distance(times).item()
    assert sun_distance_au(moment) == pytest.approx(distance_au, abs=2e-4)


def test_the_albedo_is_as_worked_by_hand():
    # R = 0.8954 at 300 K, Rₑ = 0.2276 at 270 K, and S = 14.6 / π = 4.647 under an overhead sun.
    seen = row(C13=[270, 270, 270, 300], C07=[300] * 4, sun_cosine=[1, 0.5, 0.1, 0.2])
    assert np.allclose(daylight.albedo(seen), [[0.1511, 0.3186, np.nan, np.nan]], atol=3e-4, equal_nan=True)


def test_a_white_surface_under_the_astm_spectrum_has_an_albedo_of_one():
    per_nm = pvlib.spectrum.get_reference_spectra()["extraterrestrial"].loc[3800:3990].mean()
    radiance = 1000 * per_nm * 3890**2 / 1e7 / np.pi
    shortwave_k = 3698.19 / np.log1p(202263 / radiance)
    assert shortwave_albedo(shortwave_k, np.array(250.0), 1.0) == pytest.approx(1, abs=0.02)


def test_reflectance_is_normalised_by_day_and_unknown_otherwise():
    seen = row(C13=[250, 250, 250, np.nan], C02=[0.4, 0.4, 0.01, 0.4], sun_cosine=[1, 0.5, -0.2, 1])
    assert np.allclose(daylight.reflectance(seen), [[0.4, 0.8, np.nan, np.nan]], equal_nan=True)
    assert daylight.is_day(seen).tolist() == [[True, True, False, True]]
    nowhere = row(C13=[250, 250], C02=[0.4, 0.4], C07=[300, 300])
    assert daylight.reflectance(nowhere) is daylight.albedo(nowhere) is None
    assert not daylight.is_day(nowhere).any()
    with pytest.raises(InputError, match="C02 must be a fraction"):
        daylight.reflectance(row(C13=[250, 250], C02=[40, 80], sun_cosine=[1, 1]))


def test_a_real_clear_day_has_a_low_albedo_and_the_sun_of_its_places(real_data):
    seen = seen_of(scene := hecore.open_scene(real_data / CLEAR))
    exact = sun_cosine(
        datetime(2019, 10, 27, 20, 0, 27, 500_000, UTC), scene["lat"].values, scene["lon"].values
    )
    assert np.abs(daylight.sun_cosines(seen) - exact).max() < 1e-4 and daylight.is_day(seen).all()
    assert 0 < np.nanmedian(daylight.albedo(seen)) < 0.25


def test_real_band_2_is_averaged_onto_the_infrared_pixels(real_data):
    [visible], [window] = (
        list_images(next((real_data / RIVER).glob(f"*{band}_*"))) for band in ("C02", "C13")
    )
    with netCDF4.Dataset(visible.path) as dataset:
        factor = dataset["Rad"][:].filled(np.nan) * dataset["kappa0"][...]
    scene = scene_of([window, visible])
    assert np.allclose(scene["C02"], factor.reshape(500, 4, 500, 4).mean(axis=(1, 3)), atol=1e-7)
    cut = {"y": slice(7, 300), "x": slice(450, 500)}
    assert np.array_equal(scene_of([window, visible], cut)["C02"], scene["C02"].isel(cut))
    assert np.isnan(daylight.reflectance(seen_of(scene))).all()  # it is night
