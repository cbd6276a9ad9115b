import errno
import os
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from db.errors import SetupError
from flows.sources.bucket import SourceError
from flows.sources.goes import GoesArchive, scan_file

NOON = datetime(2025, 9, 15, 12, tzinfo=UTC)
SECOND, MINUTE, HOUR = timedelta(seconds=1), timedelta(minutes=1), timedelta(hours=1)


def name_of(start, satellite=19, sector="F", band=13, mode=6, lasts_s=570, made_after_s=575):
    times = (start, start + lasts_s * SECOND, start + made_after_s * SECOND)
    s, e, c = (f"{time:%Y%j%H%M%S%f}"[:14] for time in times)
    return f"OR_ABI-L1b-Rad{sector}-M{mode}C{band:02}_G{satellite}_s{s}_e{e}_c{c}.nc"


@pytest.fixture
def put(noaa):
    return lambda *args, **options: noaa.put_scan(name_of(*args, **options), b"a simulated scan")


@pytest.fixture
def archive(noaa, cache):
    return GoesArchive(noaa.settings(), cache)


@pytest.fixture
def listed(archive, put):
    put(NOON)
    return archive.list_scans("east", "full-disk", NOON, NOON, ["C13"])[0].files[0]


def uris(scans):
    return [[file.uri for file in scan.files] for scan in scans]


def test_a_real_scan_is_listed_and_fetched_once(noaa, archive, michael):
    noaa.put_scan(michael)
    start = datetime(2018, 10, 9, 20, 19, 28, 200_000, UTC)
    ((listed_start, (file,)),) = archive.list_scans("east", "meso1", start - HOUR, start + HOUR, ["C13"])
    assert (listed_start, file.satellite, file.band) == (start, 16, "C13")
    assert (file.end, file.created) == (start + 6.8 * SECOND, start + 10.2 * SECOND)
    noaa.requests.clear()
    fetched = archive.fetch(file)
    assert fetched.uri == f"s3://noaa-goes16/ABI-L1b-RadM/2018/282/20/{michael.name}"
    assert fetched.path.read_bytes() == michael.read_bytes()
    assert archive.fetch(file) == fetched and len(noaa.requests) == 1


def test_scans_of_any_mode_come_newest_first_with_both_ends_included(archive, put):
    minutes_and_modes = [(-20, 6), (-10, 6), (0, 3), (15, 4), (20, 4), (25, 4)]
    put_uris = [put(NOON + minutes * MINUTE, mode=mode) for minutes, mode in minutes_and_modes]
    scans = archive.list_scans(19, "full-disk", NOON - 10 * MINUTE, NOON + 20 * MINUTE, ["C13"])
    assert uris(scans) == [[uri] for uri in put_uris[4:0:-1]]


def test_files_come_in_the_order_of_the_bands_then_newest_and_without_aborted_ones(noaa, archive, put):
    first, again, other = put(NOON, band=14), put(NOON + SECOND, band=14, made_after_s=900), put(NOON)
    put(NOON, band=8)
    put(NOON, band=14, lasts_s=0, made_after_s=999)
    put(NOON + 10 * MINUTE, lasts_s=0)
    noaa.put(f"{first}.sha384", b"")
    scans = archive.list_scans("east", "full-disk", NOON, NOON + HOUR, ["C14", "C13"])
    assert uris(scans) == [[again, first, other]]


def test_just_after_new_year_the_last_scan_of_the_old_year_is_found(archive, put):
    uri = put(datetime(2024, 12, 31, 23, 50, 20, tzinfo=UTC), 16)
    now = datetime(2025, 1, 1, 0, 2, tzinfo=UTC)
    assert "/2024/366/23/" in uri
    assert uris(archive.list_scans("east", "full-disk", now - HOUR, now, ["C13"])) == [[uri]]


def test_a_folder_of_more_keys_than_one_page_holds_is_read_to_its_end(noaa, archive, put):
    noaa.keys_per_page = 100
    for minute in range(6):
        put(NOON + minute * MINUTE, sector="M2")
        for band in range(1, 17):
            put(NOON + minute * MINUTE, sector="M1", band=band)
    scans = archive.list_scans("east", "meso2", NOON, NOON + 59 * MINUTE, ["C13"])
    assert [(scan.start.minute, len(scan.files)) for scan in scans] == [(m, 1) for m in range(5, -1, -1)]
    assert len(noaa.requests) == 2


def test_across_the_2025_handover_every_slot_has_one_scan_from_the_best_satellite(archive, put):
    handover = datetime(2025, 4, 7, 0, 0, 20, tzinfo=UTC)
    flying = {-30: (16, 19), -20: (19,), -10: (16, 19), 0: (16, 19), 10: (16,), 20: (19,)}
    for minutes, satellites in flying.items():
        for satellite in satellites:
            put(handover + minutes * MINUTE + (satellite == 19) * 0.7 * SECOND, satellite)
    scans = archive.list_scans("east", "full-disk", handover - HOUR, handover + HOUR, ["C13"])
    assert [[file.satellite for file in scan.files] for scan in scans] == [[19], [16], [19], [16], [19], [16]]


def test_a_slot_is_not_given_to_the_standby_because_the_period_ends_between_the_two(archive, put):
    hour = datetime(2025, 4, 8, 12, tzinfo=UTC)
    put(hour - SECOND, 16)
    put(hour + SECOND, 19)
    assert archive.list_scans("east", "full-disk", hour - HOUR, hour - SECOND, ["C13"]) == []


@pytest.mark.parametrize(
    ("post", "day", "asked"),
    [
        ("east", "2025-03-30", {16}),
        ("east", "2025-04-15", {19}),
        ("west", "2022-06-01", {17}),
        ("west", "2023-01-09", {17, 18}),
        ("west", "2018-06-01", set()),
        (17, "2018-06-01", {17}),
    ],
)
def test_both_satellites_are_asked_only_near_a_handover(noaa, archive, post, day, asked):
    time = datetime.fromisoformat(f"{day}T12:30Z")
    assert archive.list_scans(post, "conus", time, time, ["C13"]) == []
    assert {request.target.partition("?")[0] for request in noaa.requests} == {
        f"/noaa-goes{n}" for n in asked
    }


def test_a_failed_listing_is_an_error_unless_it_is_the_standbys(noaa, archive, put):
    time = datetime(2025, 4, 8, 12, 30, tzinfo=UTC)
    uri = put(time)
    noaa.fail("503", "noaa-goes16")
    assert uris(archive.list_scans("east", "full-disk", time - HOUR, time, ["C13"])) == [[uri]]
    noaa.fail("503", "2025/098/11", on="listing")
    with pytest.raises(SourceError, match=r"noaa-goes19/ABI-L1b-RadF/2025/098/11/: .* 503"):
        archive.list_scans("east", "full-disk", time - HOUR, time, ["C13"])


@pytest.mark.parametrize("fault", ["cut", "short"])
def test_a_download_cut_short_is_refused_and_not_kept(noaa, archive, cache, listed, fault):
    noaa.fail(fault)
    with pytest.raises(SourceError, match="cut short"):
        archive.fetch(listed)
    assert not any(cache.folder.iterdir())


def test_a_file_that_changed_or_went_since_its_listing_is_refused(noaa, archive, listed):
    noaa.put(listed.uri, b"x" * 17)
    with pytest.raises(SourceError, match="17 bytes, where at most 16 are due"):
        archive.fetch(listed)
    noaa.remove(listed.uri)
    with pytest.raises(SourceError, match="no longer in the bucket"):
        archive.fetch(listed)


def test_a_full_disk_is_not_blamed_on_the_source(archive, cache, listed, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(SetupError, match="No space left"):
        archive.fetch(listed)
    assert not any(cache.folder.iterdir())


def test_an_idle_poll_loads_no_heavy_library(noaa, cache, listed):
    code = f"""
import sys, datetime, pathlib
from flows.sources.gfs import DownloadCache, GfsArchive, SourceSettings
from flows.sources.goes import GoesArchive
parts = SourceSettings(endpoint={noaa.endpoint!r}), DownloadCache(pathlib.Path({str(cache.folder)!r}), 1)
assert GoesArchive(*parts).list_scans("east", "full-disk", {NOON!r}, {NOON!r}, ["C13"])
assert not GfsArchive(*parts).cached({NOON!r}) and not GfsArchive(*parts).fetch({NOON!r})
assert not sys.modules.keys() & {{"numba", "xarray", "rasterio", "prefect"}}
"""
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parents[3])


@pytest.mark.parametrize(
    ("recording", "request_", "count", "newest"),
    [
        ("range", ("east", "conus", "2024-12-10T01:00Z", "C01"), 24, "2024-12-10T02:56:17Z"),
        ("single", ("west", "meso1", "2025-01-09T22:00Z", "C02"), 60, "2025-01-09T23:59:25.4Z"),
    ],
)
def test_noaas_recorded_listings_give_their_scans(
    noaa, archive, real_data, recording, request_, count, newest
):
    sizes = {}
    cassette = yaml.safe_load((real_data / "s3listing" / f"test_goes_{recording}.yaml").read_text())
    for interaction in cassette["interactions"]:
        body = interaction["response"]["body"]["string"]
        page = ElementTree.fromstring(body)
        bucket, prefix = page.findtext("{*}Name"), page.findtext("{*}Prefix")
        if entries := page.findall("{*}Contents"):
            noaa.replay(f"s3://{bucket}/{prefix.rpartition('/')[0]}/", body.encode())
            sizes |= {f"s3://{bucket}/{e.findtext('{*}Key')}": int(e.findtext("{*}Size")) for e in entries}
    post, sector, since, band = request_
    start = datetime.fromisoformat(since)
    scans = archive.list_scans(post, sector, start, start + 2 * HOUR, [band])
    assert (len(scans), scans[0].start) == (count, datetime.fromisoformat(newest))
    assert {file.uri: file.size_bytes for scan in scans for file in scan.files} == sizes


@given(
    st.integers(0, 30 * 365 * 864_000),
    st.integers(16, 19),
    st.sampled_from(["F", "C", "M1", "M2"]),
    st.integers(1, 16),
)
def test_a_name_gives_back_what_it_was_made_from(tenths, satellite, sector, band):
    start = datetime(2017, 1, 1, tzinfo=UTC) + timedelta(milliseconds=100 * tenths)
    file = scan_file(f"s3://bucket/{name_of(start, satellite, sector, band)}", 1, sector)
    assert (file.start, file.end, file.satellite) == (start, start + 570 * SECOND, satellite)
    assert int(file.band[1:]) == band


@given(st.text("0123456789", min_size=14, max_size=14) | st.text(max_size=14))
def test_any_stamp_is_read_exactly_or_not_at_all(stamp):
    file = scan_file(name_of(NOON).replace("s20252581200000", f"s{stamp}"), 1, "F")
    assert file is None or f"{file.start.year:04}{file.start:%j%H%M%S%f}"[:14] == stamp


@pytest.mark.parametrize("stamp", ["20253661200000", "20250001200000", "20252582400000", "99999991200000"])
def test_an_impossible_time_is_no_scan(stamp):
    assert scan_file(name_of(NOON).replace("s20252581200000", f"s{stamp}"), 1, "F") is None
