from datetime import UTC, datetime, timedelta

import pytest

from flows.sources.bucket import SourceError
from flows.sources.noaa_rate import NoaaRateArchive

MINUTE = timedelta(minutes=1)


def rrqpe(start, satellite=19, created=1, minutes=9):
    s, e, c = (f"{start + n * MINUTE:%Y%j%H%M}209" for n in (0, minutes, 9 + created))
    return f"OR_ABI-L2-RRQPEF-M6_G{satellite}_s{s}_e{e}_c{c}.nc"


def blend(start, n, created=5):
    s, e, c = (f"{start + minutes * MINUTE:%Y%m%d%H%M}" for minutes in (0, 9, 9 + created))
    return f"RRQPE-INST-GLB-{n}_v1r1_blend_s{s}000_e{e}599_c{c}404.nc"


def listed(noaa, cache, names, *query):
    for name in names:
        noaa.put_peer(name, b"rain")
    return NoaaRateArchive(noaa.settings(), cache).list_files(*query)


def test_a_slot_gets_the_newest_rrqpe_or_else_the_fullest_blend(noaa, cache):
    a, b, c, _, e, f = (datetime(2026, 11, 2, 16, 40, tzinfo=UTC) + 10 * n * MINUTE for n in range(6))
    best = [rrqpe(a, created=2), blend(b, 10), blend(c, 5, created=7), blend(e, 1)]
    rest = [rrqpe(a), blend(a, 5), blend(b, 2, created=9), rrqpe(b, 18), rrqpe(c, minutes=0), blend(c, 5)]

    files = listed(noaa, cache, [*rest, *best, blend(f, 5)], "east", a, e)

    assert [file.name for file in files] == best
    assert files[1].uri.startswith(
        "s3://noaa-enterprise-rainrate-pds/BLEND/RainRate-Blend-INST/2026/11/02/16/"
    )
    assert (files[1].start, files[1].end) == (b, b + timedelta(seconds=599.9))


def test_a_scans_own_start_finds_the_blend_of_its_slot(noaa, cache):
    slot = datetime(2026, 11, 17, 15, 50, tzinfo=UTC)
    scan = slot + timedelta(seconds=21)
    assert [file.start for file in listed(noaa, cache, [blend(slot, 5)], "west", scan, scan)] == [slot]


def test_near_a_handover_the_standby_only_fills_gaps(noaa, cache):
    a = datetime(2025, 4, 8, tzinfo=UTC)
    b = a + 10 * MINUTE
    names = [rrqpe(a, 19), rrqpe(b, 16), rrqpe(a, 16, created=5)]
    assert [file.name for file in listed(noaa, cache, names, "east", a, b)] == names[:2]


def test_a_real_rrqpe_file_comes_whole_without_the_blends_bucket(noaa, cache, real_data):
    (path,) = (real_data / "goes" / "g16-fulldisk-20230317-rrqpe").glob("*.nc")
    noaa.put_peer(path)
    noaa.fail("403", "noaa-enterprise")
    archive, slot = NoaaRateArchive(noaa.settings(), cache), datetime(2023, 3, 17, 14, 40, tzinfo=UTC)

    (file,) = archive.list_files(16, slot, slot)

    assert file.uri.startswith("s3://noaa-goes16/ABI-L2-RRQPEF/2023/076/14/OR_")
    assert file.start == slot + timedelta(seconds=20.9)
    assert archive.fetch(file).path.read_bytes() == path.read_bytes()
    with pytest.raises(SourceError, match="403"):
        archive.list_files(16, slot, slot + 10 * MINUTE)
