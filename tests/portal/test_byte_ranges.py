"""Products by address. The ranges are RFC 9110's cases."""

import subprocess
import sys

import numpy as np
import pytest

from db.products.queries import find_product
from db.store import product_store
from portal.views.downloads import wanted_bytes
from tests.portal import products
from tests.portal.products import Publisher


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("bytes=0-499", range(500)),
        ("bytes=9500-", range(9500, 10_000)),
        ("bytes=-500", range(9500, 10_000)),
        ("bytes=-20000", range(10_000)),
        ("Bytes=9999-99999999999999999999", range(9999, 10_000)),
        *((past, range(0)) for past in ("bytes=10000-", "bytes=-0", "bytes=20000-30000")),
        *((odd, None) for odd in ("", "bytes=-", "bytes=5-4", "bytes=0-0,-1", "rows=0-1", "bytes=²-")),
    ],
)
def test_a_range_header_names_these_bytes_of_ten_thousand(header, expected):
    assert wanted_bytes(header, 10_000) == expected


@pytest.mark.parametrize("kind", ["folder", "s3"])
def test_ranges_and_conditions_are_answered_from_either_store(
    kind, client, catalogue, tmp_path, request, monkeypatch
):
    if kind == "s3":
        monkeypatch.setenv("HYDROEST_STORE_URL", f"s3://{request.getfixturevalue('s3_bucket')}/products")
    address = f"/products/{Publisher(catalogue, product_store(), tmp_path)()}/rain.tif"
    whole = (tmp_path / "rain.tif").read_bytes()
    head = client.head(address)
    assert (head["Content-Length"], head["Accept-Ranges"], head.getvalue()) == (str(len(whole)), "bytes", b"")

    def get(**headers):
        reply = client.get(address, headers=headers)
        return reply.status_code, reply.get("Content-Range"), reply.getvalue()

    size = len(whole)
    assert get(range="bytes=4-9") == (206, f"bytes 4-9/{size}", whole[4:10])
    assert get(range="bytes=-3", if_range=head["ETag"]) == (
        206,
        f"bytes {size - 3}-{size - 1}/{size}",
        whole[-3:],
    )
    assert get(range=f"bytes={size}-") == (416, f"bytes */{size}", b"")
    for other_file in ('"other"', f"W/{head['ETag']}", "Sat, 01 Jun 2024 12:00:00 GMT"):
        assert get(range="bytes=4-9", if_range=other_file) == (200, None, whole)
    assert get(if_none_match=head["ETag"]) == (304, None, b"")
    assert get(if_match='"other"')[0] == 412
    assert client.head(address.replace("rain", "quality"))["ETag"] != head["ETag"]


def test_an_hours_total_downloads_though_its_size_counts_its_sums(client, publish, tmp_path, monkeypatch):
    (sums := tmp_path / "sums.tif").write_bytes(b"sums")
    without_sums = products.publish
    monkeypatch.setattr(products, "publish", lambda *arguments: without_sums(*arguments, sums))
    total = publish(period_hours=1)
    assert find_product(publish.catalogue, total).sums_key
    assert client.get(f"/products/{total}/rain.tif").getvalue() == (tmp_path / "rain.tif").read_bytes()


def test_gdal_reads_one_block_by_address_without_fetching_the_file(site, publish, tmp_path, monkeypatch):
    rain = np.random.default_rng(0).gamma(1, 3, (1100, 1100)).astype(np.float32)
    address = f"{site}/products/{publish(rain)}/rain.tif"
    sent, chunks = [], type(publish.store).chunks
    monkeypatch.setattr(type(publish.store), "chunks", lambda *given: sent.append(given[2]) or chunks(*given))
    # As a visitor's GDAL would, it looks for files beside this one.
    monkeypatch.delenv("GDAL_DISABLE_READDIR_ON_OPEN")
    # In another process: rasterio holds the interpreter's lock during some requests, which would stop this server.
    script = "import rasterio, sys; print(rasterio.open(sys.argv[1]).read(1, window=((1090, 1091), (7, 8))).item())"
    printed = subprocess.check_output([sys.executable, "-c", script, f"/vsicurl/{address}"], timeout=60)
    assert float(printed) == rain[1090, 7]
    assert sum(map(len, sent)) < (tmp_path / "rain.tif").stat().st_size / 10


def test_a_probe_for_a_sidecar_file_is_404_without_the_catalogue(client, monkeypatch):
    monkeypatch.setenv("HYDROEST_DATABASE_URL", "postgresql://nobody@127.0.0.1:9/none")
    for name in ("", "rain.tif.aux.xml", "rain.tif.ovr", "rain.tif.msk", "rain.aux", "rain.tfw"):
        assert client.head(f"/products/1/{name}").status_code == 404
