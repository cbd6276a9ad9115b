"""Expected values are those of the README beside the files."""

from datetime import UTC, datetime

import numpy as np
import pytest

from hecore.errors import FileError, InputWarning, OtherKindOfFile
from hecore.formats.gauges import GaugeOptions, describe_gauges, is_station_list, read_gauges

HAWAII = "gauges/nws_hrly_24hr_2021_02.csv"
HAWAII_STATIONS = "gauges/Master_Sta_List_Meta_2020_11_09.csv"


def wettest(readings):
    n = readings.amount_mm.argmax()
    return (
        readings.station[n],
        round(readings.amount_mm[n], 6),
        datetime.fromtimestamp(readings.end_s[n], UTC),
    )


def test_hawaii_is_described_without_its_zone_or_positions_but_not_read(real_data):
    facts = describe_gauges(real_data / HAWAII)
    assert (facts["shape"], facts["valid"], facts["stations"]) == ([3792], 3792 - 450, 158)
    assert (facts["sum"], facts["max"], facts["time"]) == (566.166, 12.192, None)
    with pytest.raises(FileError, match=r"--time-zone.*--stations"):
        read_gauges(real_data / HAWAII)


def test_hawaii_stations_with_no_place_or_two_are_left_out_by_name(real_data):
    options = GaugeOptions(stations=real_data / HAWAII_STATIONS, time_zone="Pacific/Honolulu")
    with pytest.warns(InputWarning) as told:
        gauges = read_gauges(real_data / HAWAII, options)
    assert "HAKH1, HNG, NENH1, WMTH1" in str(told[0].message)
    assert "AHMH1, LKHH1" in str(told[1].message)
    readings = gauges.readings
    assert (gauges.start, gauges.end) == tuple(datetime(2021, 2, day, 10, tzinfo=UTC) for day in (21, 22))
    assert wettest(readings) == ("PTWH1", 12.192, datetime(2021, 2, 22, 2, tzinfo=UTC))
    assert readings.amount_mm[readings.station == "WLLH1"].sum() == pytest.approx(69.85)
    assert [(readings.station == name).sum() for name in ("WUHH1", "LKHH1")] == [24, 0]


@pytest.mark.parametrize("zone", [None, "America/New_York"])
def test_lcd_sums_to_its_own_monthly_total(real_data, zone):
    with pytest.warns(InputWarning, match="1 amount.*suspect"):
        readings = read_gauges(
            real_data / "gauges/3876540.csv", GaugeOptions(position=(33.63, -84.44), time_zone=zone)
        ).readings
    assert readings.amount_mm.size == 744
    assert readings.amount_mm.sum() == pytest.approx(8.01 * 25.4)
    assert wettest(readings) == ("72219013874", 18.034, datetime(2020, 1, 11, 23, 52, tzinfo=UTC))


def test_rdb_keeps_quarter_hours_through_the_change_of_clocks(real_data, saved):
    stations = saved("site_no,dec_lat_va,dec_long_va\n3287500,38.2,-84.88\n")
    gauges = read_gauges(real_data / "gauges/03287500_uv.txt", GaugeOptions(stations=stations))
    readings = gauges.readings
    assert (readings.amount_mm.size, (readings.amount_mm > 0).sum()) == (6871 - 37, 284)
    assert readings.amount_mm.sum() == pytest.approx(6.20 * 25.4)
    assert wettest(readings) == ("03287500", 4.318, datetime(2014, 1, 11, 7, 15, tzinfo=UTC))
    assert np.unique(readings.end_s - readings.start_s).tolist() == [900]
    assert gauges.end == datetime(2014, 3, 13, 19, 30, tzinfo=UTC)


def test_station_lists_and_other_files_are_of_another_kind(real_data):
    assert is_station_list(real_data / HAWAII_STATIONS)
    assert not is_station_list(real_data / HAWAII)
    for path in [real_data / HAWAII_STATIONS, *real_data.glob("*/README.md"), *real_data.glob("gfs/*")]:
        with pytest.raises(OtherKindOfFile):
            read_gauges(path)
