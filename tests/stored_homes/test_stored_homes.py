"""What each release stored must open in all later ones. The figures are those that `make.py` plants."""

from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest
import rasterio
from django.test import Client
from sqlalchemy import inspect

import hecore
import portal.wsgi  # noqa: F401  (it sets Django up)
from db.calibrations import calibration_for, current_matches, list_calibrations
from db.products.queries import find_product, lineage
from db.schema import migrate
from db.store import product_store
from deploy.stack.databases import CATALOGUE
from deploy.stack.home import Home
from deploy.stack.postgres import MAJOR_VERSION, SUPERUSER
from flows.sources.settings import load_configuration
from hecore.accumulation.sums import add_sums, total_of
from hecore.algorithms.table import method_named
from hecore.calibration.sample import read_sample
from hecore.quality import Quality
from tests.rate_files import at
from tests.stored_homes.opening import HOMES, put_in_place
from tests.tally_rows import rows

RATE_ID, TOTAL_ID = 1, 4
each_home = pytest.mark.parametrize("stored", HOMES, ids=lambda path: path.name)


@pytest.fixture
def opened(stored, catalogue):
    put_in_place(stored)
    migrate(catalogue)
    return product_store()


def band(store, key):
    with rasterio.open(store.gdal_path(key)) as cog:
        return cog.read(1)


def test_this_release_has_a_stored_home_with_a_row_in_every_table(catalogue):
    put_in_place(Path(__file__).parent / version("hydro-estimator"))
    tables = inspect(catalogue).get_table_names()
    assert "tallies" in tables
    assert [name for name in tables if not rows(catalogue, f"SELECT 1 FROM {name}")] == []


@each_home
def test_the_settings_the_lineage_and_the_scores_read_the_same(opened, catalogue):
    configuration = load_configuration()
    assert (configuration.domains["east"].box, configuration.retention.rates_days) == ((-70, 19, -69, 20), 5)
    total = find_product(catalogue, TOTAL_ID)
    assert (total.time, total.period_hours, total.valid_cells, total.simulated) == (at(60), 1, 23, True)
    assert sorted(parent.time for _, parent in lineage(catalogue, total).parents) == [at(0), at(30), at(60)]
    # Estimates of 6, 6, 6 and 6 against 4, 4, 8 and 0.
    for source in ("validation_scores", "pooled_scores('2025-09-15', '2025-09-16', '-70,10,-60,20')"):
        assert rows(catalogue, f"SELECT n, bias, mae, rmse, pod, far FROM {source}") == [
            pytest.approx({"n": 4, "bias": 2, "mae": 3, "rmse": 12**0.5, "pod": 1, "far": 0.25})
        ]
    behind = f"""SELECT c.uri FROM product_lineage p JOIN calibration_lineage c USING (calibration_id)
        WHERE product_id = {RATE_ID} AND c.role = 'reference'"""
    assert rows(catalogue, behind) == [{"uri": "s3://bucket/radar.grib2"}]


@each_home
def test_the_rasters_keep_their_values_and_the_sums_still_add_up(opened, catalogue):
    expected = np.full((4, 6), 6.0)
    expected[0, 0] = np.nan
    rate, total = find_product(catalogue, RATE_ID), find_product(catalogue, TOTAL_ID)
    again = total_of(add_sums([opened.gdal_path(total.sums_key)], at(0), at(60)))
    for values in (band(opened, rate.store_key), band(opened, total.store_key), again.values):
        np.testing.assert_allclose(values, expected, rtol=1e-5)
    assert band(opened, rate.quality_key)[1, 1] == Quality.HIGH_VIEW_ANGLE
    assert list(band(opened, total.quality_key)[0, :2]) == [0, 100]


@each_home
def test_each_calibration_keeps_its_id_and_still_gives_the_rain_of_its_sample(opened, catalogue):
    [match] = current_matches(catalogue, "east", at(-60), at(0))
    sample = read_sample(opened.gdal_path(match.store_key))
    np.testing.assert_array_equal(sample["reference"], (250 - sample["C13"]).clip(0) / 4)
    limb, *fits = sorted(list_calibrations(catalogue, "east", None, 9), key=lambda row: -row.id)
    assert {row.algorithm for row in fits} == {"he", "scampr", "regional", "timelag"}
    for row in (*fits, limb):
        calibration = hecore.load_calibration(opened.gdal_path(row.store_key))
        # The flows refuse a file whose id is not its row's.
        assert calibration.id == row.content_id
        if row is limb:
            assert calibration.parameters.adjustments.limb_table is not None
        else:
            estimate = method_named(row.algorithm).predict(sample, calibration.parameters)
            assert estimate.sum() == pytest.approx(sample["reference"].sum(), rel=0.1)
            assert np.corrcoef(estimate, sample["reference"])[0, 1] > 0.8
    assert calibration_for(catalogue, "east", "regional", at(-600)).pinned_at is not None


@each_home
def test_the_portal_serves_it(opened):
    client = Client(headers={"host": "localhost"})
    point = client.get(f"/api/products/{TOTAL_ID}/point?lat=19.95&lon=-69.95").json()
    assert (point["value"], point["units"]) == (pytest.approx(6), "mm")
    for route in ("/products/1", "/calibrations/1", "/tiles/1/8/78/113.png", "/tiles/layers/1/8/78/113.png"):
        assert client.get(route).status_code == 200, route


@each_home
def test_its_backup_restores(stored, hydroest, catalogue):
    assert hydroest("restore", stored / "backup.zip").returncode == 0
    assert rows(catalogue, "SELECT n, bias FROM validation_scores") == [{"n": 4, "bias": 2}]
    row = calibration_for(catalogue, "east", "scampr", at(0))
    assert hecore.load_calibration(product_store().gdal_path(row.store_key)).id == row.content_id
    assert load_configuration().retention.rates_days == 5


def test_a_cluster_is_where_and_what_users_have(servers_home, postgres_url):
    """Any change here strands every `postgres/` folder, unless the release converts it."""
    root = servers_home.root
    assert (root / "postgres/PG_VERSION").read_text().strip() == MAJOR_VERSION == "18"
    assert (root / "secrets/postgres-password").read_text() == postgres_url.password
    assert (root / "run/postgres.port").read_text().strip() == str(postgres_url.port)
    assert (SUPERUSER, CATALOGUE, Home(root).prefect) == ("hydroest", "hydroest", root / "prefect")
