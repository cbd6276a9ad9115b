import gzip
from datetime import UTC, datetime, timedelta

import pytest

from flows.sources.bucket import SourceError
from flows.sources.mrms import MrmsArchive, regions_for

MIDNIGHT = datetime(2021, 7, 6, tzinfo=UTC)
MINUTE = timedelta(minutes=1)
RATE = "MRMS_PrecipRate_00.00_{}.grib2.gz"


@pytest.mark.parametrize(
    ("box", "regions"),
    [
        ((-100, 30, -90, 40), ["CONUS"]),
        ((260, 30, 270, 40), ["CONUS"]),
        ((-68, 17, -65, 19), ["CARIB"]),
        ((-83, 23, -80, 26), ["CONUS", "CARIB"]),
        ((170, 10, 210, 30), ["HAWAII"]),
        ((170, 10, -150, 30), ["HAWAII"]),
        ((-218, -81, -56, 81), ["CONUS", "CARIB", "HAWAII"]),
        ((-180, -90, 180, 90), ["CONUS", "CARIB", "HAWAII"]),
        ((-60, 0, -30, 60), []),
        ((-140, 30, -130, 40), []),
        ((-100, 55, -90, 60), []),
        ((0, 30, 20, 50), []),
    ],
)
def test_a_box_gets_the_regions_that_it_overlaps(box, regions):
    assert regions_for(*box) == regions


def test_rates_are_listed_oldest_first_across_midnight_and_each_day_once(noaa, cache):
    stamps = ["20210706-000200", "20210705-235800", "20210706-000000", "20210705-235600", "20210706-000400"]
    for stamp in [*stamps, "20210706-990000"]:
        noaa.put_mrms(RATE.format(stamp), content=b"rain")
    noaa.put_mrms(RATE.format("20210706-000100"), "CARIB", b"rain")
    noaa.put("s3://noaa-mrms-pds/CONUS/PrecipRate_00.00/20210706/index.html", b"")
    archive = MrmsArchive(noaa.settings(), cache)

    files = archive.list_files("CONUS", "PrecipRate", MIDNIGHT - 2 * MINUTE, MIDNIGHT + 2 * MINUTE)

    assert [(file.start, file.end) for file in files] == [(MIDNIGHT + n * MINUTE,) * 2 for n in (-2, 0, 2)]
    assert archive.list_files("CONUS", "PrecipRate", MIDNIGHT, MIDNIGHT) == [files[1]]
    assert len(noaa.requests) == 2


def test_a_real_total_covers_the_hour_before_its_stamp_and_comes_whole(noaa, cache, real_data):
    path = real_data / "mrms" / "RadarOnly_QPE_01H_00.00_20210706-000000.grib2"
    noaa.put_mrms(path)
    archive = MrmsArchive(noaa.settings(), cache)

    (file,) = archive.list_files("CONUS", "RadarOnly_QPE_01H", MIDNIGHT, MIDNIGHT)

    assert file.uri == f"s3://noaa-mrms-pds/CONUS/RadarOnly_QPE_01H_00.00/20210706/MRMS_{path.name}.gz"
    assert (file.start, file.end) == (MIDNIGHT - 60 * MINUTE, MIDNIGHT)
    assert gzip.decompress(archive.fetch(file).path.read_bytes()) == path.read_bytes()


def test_two_regions_files_of_one_name_and_size_are_kept_apart(noaa, cache):
    archive = MrmsArchive(noaa.settings(), cache)
    for region in ("CONUS", "CARIB"):
        noaa.put_mrms(RATE.format("20210706-000000"), region, region.encode())
        (file,) = archive.list_files(region, "PrecipRate", MIDNIGHT, MIDNIGHT)
        assert archive.fetch(file).path.read_text() == region


def test_a_failed_listing_is_not_remembered_as_an_empty_day(noaa, cache):
    noaa.put_mrms(RATE.format("20210706-000000"), content=b"rain")
    archive = MrmsArchive(noaa.settings(), cache)
    noaa.fail("403", times=1)
    with pytest.raises(SourceError, match="403"):
        archive.list_files("CONUS", "PrecipRate", MIDNIGHT, MIDNIGHT)
    assert len(archive.list_files("CONUS", "PrecipRate", MIDNIGHT, MIDNIGHT)) == 1
    with pytest.raises(ValueError, match="'conus' is not one of CONUS"):
        archive.list_files("conus", "PrecipRate", MIDNIGHT, MIDNIGHT)
