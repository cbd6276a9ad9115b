"""A listed name gives back its own time, and a spoilt one never gives another."""

from datetime import UTC, datetime, timedelta

from hypothesis import given
from hypothesis import strategies as st

from flows.sources import dpr, mrms, noaa_rate
from flows.sources.bucket import Stored

TIMES = st.integers(10**9, 4 * 10**9).map(lambda seconds: datetime.fromtimestamp(seconds, UTC))
SLIPS = st.tuples(st.integers(0, 13), st.sampled_from("0123456789x٣"))


def slipped(stamp, slip):
    return stamp[: slip[0]] + slip[1] + stamp[slip[0] + 1 :]


STORED = Stored(1, "etag", datetime(2025, 1, 1, tzinfo=UTC))


@given(TIMES, SLIPS, st.sampled_from(["MRMS_{}.grib2.gz", "{}.grib2"]))
def test_an_mrms_file_has_its_product_and_stamp(end, slip, form):
    def listed(stamp):
        return mrms.NAMES.granule("s3://b/" + form.format(f"RadarOnly_QPE_01H_00.00_{stamp}"), STORED)

    stamp = f"{end:%Y%m%d-%H%M%S}"
    assert (listed(stamp).source, listed(stamp).file.end) == ("RadarOnly_QPE_01H", end)
    if granule := listed(slipped(stamp, slip)):
        assert f"{granule.file.end.year:04}{granule.file.end:%m%d-%H%M%S}" == slipped(stamp, slip)


@given(TIMES, SLIPS, st.booleans())
def test_noaas_rate_starts_at_its_stamp(start, slip, is_blend):
    head, form, names = (
        ("RRQPE-INST-GLB-5_v1r1_blend", "%Y%m%d%H%M%S0", noaa_rate.BLEND)
        if is_blend
        else ("OR_ABI-L2-RRQPEF-M6_G19", "%Y%j%H%M%S0", noaa_rate.RRQPE)
    )
    stamp, later = f"{start:{form}}", f"{start + timedelta(minutes=9):{form}}"

    def starts(stamp):
        granule = names.granule(f"s3://b/{head}_s{stamp}_e{later}_c{later}.nc", STORED)
        return [granule.file.start] if granule else []

    assert starts(stamp) == [start]
    for time in starts(slipped(stamp, slip)):
        assert f"{time.year:04}{time:{form[2:-1]}}{time.microsecond // 100_000}" == slipped(stamp, slip)


@given(TIMES, st.integers(0, 999_999), st.integers(4, 99), st.sampled_from(["HDF5", "nc"]))
def test_a_dpr_link_gives_its_orbit_and_version_and_a_sidecar_is_none(start, orbit, version, suffix):
    link = f"https://a.test/2A.GPM.DPR.V9-20211125.{start:%Y%m%d-S%H%M%S-E%H%M%S}.{orbit:06}.V{version:02}A.{suffix}"
    assert dpr._LINK.fullmatch(link).group("orbit", "version") == (f"{orbit:06}", f"V{version:02}A")
    assert dpr._LINK.fullmatch(f"{link}.xml") is None
