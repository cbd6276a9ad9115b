import os
import shutil
from datetime import UTC, datetime

import httpx
import numpy as np
import pytest
import rasterio

from db.products.queries import ProductFilter, lineage, list_products
from hecore.errors import FileError
from hecore.formats.signature import container_of
from hecore.simulation.abi_file import sector_around, write_abi
from tests.command_line import assert_refused, run_hydroest

pytestmark = pytest.mark.usefixtures("prefect_here")


def rates(catalogue):
    return list_products(catalogue, ProductFilter(period_hours=0), limit=100)


def test_real_scans_are_published_once_with_their_lineage(
    hydroest, catalogue, store, real_data, michael, prefect_api_url
):
    result = hydroest("ingest", real_data / "goes")
    assert result.returncode == 0, result.stderr
    assert "M6C09_G17" in result.stdout and "skipped" in result.stdout
    products = rates(catalogue)
    assert [product.domain for product in products] == ["goes17-meso1", "goes17-meso1", "goes16-meso1"]
    hurricane = products[-1]
    [(role, source)] = lineage(catalogue, hurricane).sources
    assert (role, source.uri, source.size_bytes) == (
        "imagery",
        michael.resolve().as_uri(),
        michael.stat().st_size,
    )
    run = httpx.get(f"{prefect_api_url}/flow_runs/{hurricane.flow_run_id}").json()
    assert (run["name"], run["state_type"]) == ("goes16-meso1 2018-10-09 20:19Z", "COMPLETED")
    with rasterio.open(store.gdal_path(hurricane.store_key)) as cog:
        assert np.nanmax(cog.read(1)) == hurricane.max_value > 20

    again = hydroest("ingest", real_data / "goes")
    assert again.returncode == 0 and "0 published, 3 already there" in again.stdout
    assert len(rates(catalogue)) == 3


def test_a_bad_file_stops_no_other_and_a_mended_one_supersedes(
    hydroest, catalogue, michael, tmp_path, prefect_api_url
):
    folder = tmp_path / "files"
    (folder / "deep").mkdir(parents=True)
    shutil.copyfile(michael, folder / "deep" / "renamed")
    (folder / "cut.nc").write_bytes(michael.read_bytes()[:100_000])
    grid, start = sector_around(18, -66, (60, 60)), datetime(2025, 9, 15, tzinfo=UTC)
    write_abi(folder, np.full(grid.shape, 220.0), grid, start, band=14)
    band_13 = write_abi(folder, np.full(grid.shape, 220.0), grid, start, band=13)
    sound = band_13.read_bytes()
    write_abi(folder, np.full(grid.shape, 100.0), grid, start, band=13)

    # In a process of its own, where nothing but the command decides what reaches the terminal.
    result = run_hydroest("ingest", folder)
    assert result.returncode == 1 and "Traceback" not in result.stderr
    assert "cut.nc: is truncated" in result.stderr.splitlines()[-2]
    assert band_13.name in result.stderr.splitlines()[-1]
    assert [product.parameters["band"] for product in rates(catalogue)] == ["C14", "C13"]
    run = httpx.get(f"{prefect_api_url}/flow_runs/{rates(catalogue)[0].flow_run_id}").json()
    assert run["state_type"] == "FAILED" and band_13.name in run["state"]["message"]

    band_13.write_bytes(sound)
    hydroest("ingest", folder)
    mended, first, _ = rates(catalogue)
    assert (mended.parameters["band"], mended.version, mended.superseded_at) == ("C13", 2, None)
    assert first.superseded_at is not None


def test_names_in_latin_1_are_read_like_any_other(hydroest, catalogue, tmp_path):
    folder, start = tmp_path / os.fsdecode(b"regi\xf3n"), datetime(2025, 9, 15, 18, tzinfo=UTC)
    scan = write_abi(tmp_path, 220.0, sector_around(18, -66, (20, 20)), start)
    folder.mkdir()
    scan = scan.rename(folder / os.fsdecode(b"a\xf1o.nc"))
    (folder / os.fsdecode(b"l\xe9ame.txt")).write_text("notes")
    result = hydroest("ingest", folder)
    assert result.returncode == 0 and "l\N{LATIN SMALL LETTER E WITH ACUTE}ame.txt" in result.stdout, (
        result.stderr
    )
    [(_, source)] = lineage(catalogue, *rates(catalogue)).sources
    assert source.uri == f"file://{tmp_path}/regi%F3n/a%F1o.nc"
    with pytest.raises(FileError, match="not in UTF-8: rename it"):
        container_of(scan)


def test_an_empty_folder_is_refused(hydroest, catalogue, tmp_path):
    (folder := tmp_path / "empty").mkdir()
    assert_refused(hydroest("ingest", folder), folder, "empty")
