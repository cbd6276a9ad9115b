import os
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from flows.sources.bucket import SourceError
from flows.sources.gfs import GfsArchive
from hecore.formats.gfs import REQUIRED, aloft, gfs_steps
from hecore.formats.grib import list_fields
from hecore.simulation.grib_files import global_grid, idealised_fields, write_gfs
from tests.noaa_buckets import index_of

NOON = datetime(2025, 9, 15, 12, tzinfo=UTC)
MINUTE, HOUR = timedelta(minutes=1), timedelta(hours=1)
GRID = global_grid(30)
FIELDS = {quantity: idealised_fields(GRID)[quantity] for quantity in REQUIRED}


@pytest.fixture
def write(tmp_path):
    return lambda cycle, step, fields=FIELDS: write_gfs(tmp_path / "gfs", GRID, cycle, step, fields)


@pytest.fixture
def archive(noaa, cache):
    return GfsArchive(noaa.settings(), cache)


@pytest.mark.parametrize(
    ("name", "valid"),
    [("gfs.t00z.pgrb2.2p50.f000", "2017-03-22T00:00Z"), ("gfs.pgrb2.0p25.f006", "2020-08-15T18:00Z")],
)
def test_a_real_file_gives_the_same_fields_in_a_fraction_of_the_bytes(noaa, archive, real_data, name, valid):
    path = real_data / "gfs" / name
    uri = noaa.put_gfs(path)
    forecast = archive.fetch(datetime.fromisoformat(valid))
    (whole,), (part,) = gfs_steps(path), gfs_steps(forecast.file.path)
    assert (forecast.file.uri, forecast.cycle, forecast.valid_time) == (uri, whole.cycle, whole.valid_time)
    assert part.fields.keys() == whole.fields.keys()
    assert all(part.fields[each].message() == whole.fields[each].message() for each in whole.fields)
    np.testing.assert_array_equal(part.read(REQUIRED[0]), whole.read(REQUIRED[0]))
    assert forecast.file.path.stat().st_size < path.stat().st_size / 4


def test_the_first_middle_and_last_messages_come_byte_for_byte_in_merged_ranges(noaa, archive, write):
    first, *middle, last = FIELDS.items()
    unused = [(aloft("UGRD", level), 0.0) for level in (300, 200)]
    path = write(NOON, 0, dict([first, unused[0], *middle, unused[1], last]))
    noaa.put_gfs(path)
    fetched = archive.fetch(NOON).file.path
    fields = list_fields(path)
    assert fetched.read_bytes() == b"".join(each.message() for each in (fields[0], *fields[2:-2], fields[-1]))
    at = [field.offset for field in fields]
    assert sorted(request.range for request in noaa.requests if request.range) == sorted(
        [f"bytes=0-{at[1] - 1}", f"bytes={at[2]}-{at[-2] - 1}", f"bytes={at[-1]}-"]
    )


def test_the_nearest_step_comes_from_the_newest_cycle_that_has_it_and_only_once(noaa, archive, write):
    for cycle, step in [(NOON - 12 * HOUR, 14), (NOON - 6 * HOUR, 7), (NOON - 6 * HOUR, 8), (NOON, 1)]:
        noaa.put_gfs(write(cycle, step))
    early, late = archive.fetch(NOON + 89 * MINUTE), archive.fetch(NOON + 91 * MINUTE)
    assert (early.cycle, early.valid_time) == (NOON, NOON + HOUR)
    assert late.file.uri == "s3://noaa-gfs-bdp-pds/gfs.20250915/06/atmos/gfs.t06z.pgrb2.0p25.f008"
    noaa.requests.clear()
    assert archive.fetch(NOON + HOUR) == early and not noaa.requests
    assert archive.fetch(NOON + 2 * HOUR) == late and not any(each.range for each in noaa.requests)
    noaa.put_gfs(write(NOON, 2))
    assert archive.fetch(NOON + 2 * HOUR).cycle == NOON


def test_a_cycle_serves_for_24_hours_and_no_longer(noaa, archive, write):
    for step in (24, 25):
        noaa.put_gfs(write(NOON, step))
    assert archive.fetch(NOON + 24 * HOUR).cycle == NOON
    assert archive.fetch(NOON + 25 * HOUR) is None


def test_no_cycle_in_the_future_is_asked_for(noaa, cache):
    assert GfsArchive(noaa.settings(), cache, clock=lambda: NOON - MINUTE).fetch(NOON + HOUR) is None
    cycles = {request.target.split("/gfs.")[1][:11] for request in noaa.requests}
    assert cycles == {"20250915/06", "20250915/00", "20250914/18"}


@pytest.mark.parametrize("layout", ["v15", "v17"])
def test_the_older_and_the_coming_layouts_are_found(noaa, archive, write, layout):
    uri = noaa.put_gfs(write(NOON, 0), layout)
    assert archive.fetch(NOON).file.uri == archive.cached(NOON)[0].file.uri == uri


def test_an_index_that_lands_before_its_file_is_no_failure(noaa, archive, write):
    noaa.remove(noaa.put_gfs(write(NOON, 0)))
    assert archive.fetch(NOON) is None


@pytest.mark.parametrize(
    ("spoilt", "cause"),
    [
        ("field missing", "the index lacks PWAT"),
        ("file short", "5 messages came, where its index lists"),
        ("last byte missing", "whole GRIB2 messages"),
        ("index shifted", "whole GRIB2 messages"),
        ("labels swapped", "is not this step's VGRD at 850 mb"),
        ("another cycle's file", "is not this step's PWAT"),
        ("another step's file", "is not this step's PWAT"),
        ("message unlisted", f"{len(FIELDS) + 1} messages came"),
        ("ignore-range", "ignores byte ranges"),
        ("short", "cut short"),
        ("503", "503"),
    ],
)
def test_a_broken_step_is_not_kept_and_yields_to_the_cycle_before(noaa, archive, cache, write, spoilt, cause):
    path = write(NOON, 1)
    uri, content, index = noaa.put_gfs(path), path.read_bytes(), index_of(path)
    files = {
        "file short": content[: list_fields(path)[5].offset],
        "last byte missing": content[:-1],
        "index shifted": b"\1" + content,
        "another cycle's file": write(NOON - 24 * HOUR, 1).read_bytes(),
        "another step's file": write(NOON, 2).read_bytes(),
        "message unlisted": content + list_fields(path)[0].message(),
    }
    indexes = {
        "field missing": index.replace("PWAT", "CWAT"),
        "labels swapped": index.replace("UGRD", "?").replace("VGRD", "UGRD").replace("?", "VGRD"),
    }
    noaa.put(uri, files.get(spoilt, content))
    noaa.put(f"{uri}.idx", indexes.get(spoilt, index).encode())
    if spoilt not in files | indexes:
        noaa.fail(spoilt, uri, on="range")
    with pytest.raises(SourceError, match=cause) as failure:
        archive.fetch(NOON + HOUR)
    assert failure.value.uri.startswith(uri) and not any(cache.folder.iterdir())
    noaa.put_gfs(write(NOON - 6 * HOUR, 7))
    assert archive.fetch(NOON + HOUR).cycle == NOON - 6 * HOUR


def test_a_silent_bucket_is_given_up_at_once(noaa, cache):
    noaa.fail("silence")
    with pytest.raises(SourceError, match="stalled"):
        GfsArchive(noaa.settings(timeout_s=0.5, attempts=1), cache).fetch(NOON)
    assert len(noaa.requests) == 1


def test_cached_steps_come_nearest_first_then_newest_with_no_network(noaa, archive, cache, write):
    held = []
    for cycle, step in [
        (NOON - 30 * HOUR, 5),
        (NOON - 24 * HOUR, 1),
        (NOON, 2),
        (NOON - 6 * HOUR, 6),
        (NOON, 0),
    ]:
        noaa.put_gfs(write(cycle, step))
        held.append(archive.fetch(cycle + step * HOUR))
    for forecast in held:
        os.utime(forecast.file.path, (0, 0))
    noaa.requests.clear()
    assert archive.cached(NOON + 10 * MINUTE) == held[:0:-1] and not noaa.requests
    cache.limit_bytes = 1
    cache.trim()
    assert archive.cached(NOON + 10 * MINUTE) == held[:1:-1]
