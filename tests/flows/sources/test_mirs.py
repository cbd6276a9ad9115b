import random
from datetime import UTC, datetime, timedelta

import pytest
from pydantic import ValidationError

from flows.sources.bucket import SourceError, Stored, Unreachable
from flows.sources.downloads import fetch_all
from flows.sources.mirs import NAMES, MirsArchive
from flows.sources.settings import SourceSettings
from hecore.formats.rain_files import open_rain
from hecore.simulation.swath_files import atms_swath_over, write_mirs

MIDNIGHT, SECOND = datetime(2026, 1, 1, tzinfo=UTC), timedelta(seconds=1)


def at(seconds):
    return MIDNIGHT + seconds * SECOND


def name(start_s, satellite="n20", created_s=3000, version="v11r9"):
    start, end, created = (f"{at(s):%Y%m%d%H%M%S%f}"[:15] for s in (start_s, start_s + 31.6, created_s))
    return f"NPR-MIRS-IMG_{version}_{satellite}_s{start}_e{end}_c{created}.nc"


def names(files):
    return [file.name for file in files]


def parse_name(name):
    granule = NAMES.granule(f"s3://b/{name}", Stored(1, "etag", MIDNIGHT))
    return granule and (granule.source, granule.file.start, granule.file.end, granule.created)


def test_real_names_give_their_satellite_and_times():
    granule = parse_name("NPR-MIRS-IMG_v11r1_npp_s201808232352586_e201808232353303_c201808240048140.nc")
    assert granule[:2] == ("npp", datetime(2018, 8, 23, 23, 52, 58, 600_000, UTC))
    whole = parse_name("NPR-MIRS-IMG_33min_v11_n21_s202309191449310_e202309191523380_c202309191705326.nc")
    assert (whole[0], whole[2] - whole[1]) == ("n21", timedelta(minutes=34, seconds=7))


def test_any_time_survives_its_name_and_no_damaged_name_raises():
    draw = random.Random(6)
    for _ in range(500):
        start_s = draw.randrange(-(10**9), 10**9) / 10
        whole = name(start_s, "n21", start_s + 900)
        assert parse_name(whole) == ("n21", at(start_s), at(start_s + 31.6), at(start_s + 900))
        place = draw.randrange(len(whole))
        damaged = parse_name(whole[:place] + draw.choice("09_.x٣") + whole[place + 1 :])
        assert damaged is None or len(damaged[0]) == 3


def test_both_satellites_are_listed_across_midnight_and_each_day_once(noaa, cache):
    wanted = [name(-20, "n20"), name(-20, "n21"), name(12, "n20")]
    for granule in (*wanted, name(0).replace("_e2026", "_e2027"), name(-52), name(44, "n21")):
        noaa.put_mirs(granule, b"x")
    archive = MirsArchive(noaa.settings(), cache)
    assert names(archive.list_files(at(0), at(40))) == wanted
    assert len(archive.list_files(at(-60), at(60))) == 5
    assert len(noaa.requests) == 4 and archive.problems == []


def test_the_newest_creation_wins_and_checksums_are_no_granules(noaa, cache):
    newest = name(100, created_s=4000, version="v11r10")
    for granule in (name(100), newest, name(100, created_s=5000) + ".sha384"):
        noaa.put_mirs(granule, b"x")
    assert names(MirsArchive(noaa.settings(), cache).list_files(at(0), at(200))) == [newest]


def test_one_bucket_failing_is_reported_and_both_failing_is_an_error(noaa, cache):
    noaa.put_mirs(name(7200, "n21"), b"x")
    noaa.fail("403", "n20-pds")
    archive = MirsArchive(noaa.settings(), cache)
    for _ in range(2):
        assert names(archive.list_files(at(7200), at(7300))) == [name(7200, "n21")]
    assert [str(problem) for problem in archive.problems] == [
        "s3://noaa-nesdis-n20-pds/NPR_MIRS_IMG/2026/01/01/: the bucket answered 403 Forbidden"
    ]
    noaa.fail("403", "n21-pds")
    with pytest.raises(SourceError, match="403"):
        MirsArchive(noaa.settings(), cache).list_files(at(7200), at(7300))


def test_each_granule_comes_or_says_why_not_and_is_fetched_once(noaa, cache, tmp_path):
    lat, lon = atms_swath_over(18, -105)
    uris = [noaa.put_mirs(write_mirs(tmp_path, rate, lat, lon, at(32 * rate))) for rate in (1, 2, 3)]
    noaa.fail("short", uris[1])
    archive = MirsArchive(noaa.settings(), cache)
    files = archive.list_files(at(0), at(200))
    first, second, third = fetch_all(archive.fetch, files)
    assert [open_rain(file.path).read().rate_mm_h.mean() for file in (first, third)] == [1, 3]
    assert second.uri == uris[1] and "cut short" in second.cause
    noaa.heal()
    noaa.requests.clear()
    assert [file.uri for file in fetch_all(archive.fetch, files)] == uris
    assert len(noaa.requests) == 1


def test_a_silent_bucket_is_not_asked_for_every_granule(noaa, cache):
    for number in range(20):
        noaa.put_mirs(name(32 * number), b"x")
    files = MirsArchive(noaa.settings(), cache).list_files(at(0), at(700))
    noaa.fail("silence", on="key")
    fetched = fetch_all(MirsArchive(noaa.settings(timeout_s=0.2, attempts=1), cache).fetch, files)
    assert [(type(error), error.uri) for error in fetched] == [(Unreachable, file.uri) for file in files]
    assert sum(not request.is_listing for request in noaa.requests) <= 8


def test_the_buckets_keep_ninety_days(cache):
    archive, now = MirsArchive(SourceSettings(endpoint="http://127.0.0.1:1"), cache), datetime.now(UTC)
    assert [archive.has_expired(now - timedelta(days=days)) for days in (89, 91)] == [False, True]


@pytest.mark.parametrize(
    "wrong",
    [
        {"mirs_buckets": []},
        {"mirs_buckets": ["abc", "abc"]},
        {"mirs_buckets": ["A"]},
        {"mirs_folder": "{day:%Y/%m}"},
    ],
)
def test_settings_that_cannot_name_each_days_granules_are_refused(wrong):
    with pytest.raises(ValidationError, match=next(iter(wrong))):
        SourceSettings(**wrong)
