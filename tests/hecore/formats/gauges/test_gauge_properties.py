"""Any time in any spelling, and any damage to a table."""

from contextlib import suppress
from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hecore.errors import FileError
from hecore.formats.gauges import read_gauges
from hecore.formats.gauges.clocks import parse_stamp

DAYS = {
    "%Y-%m-%d": "ymd",
    "%Y/%m/%d": "ymd",
    "%d.%m.%Y": "dmy",
    "%m/%d/%y": "mdy",
    "%d-%b-%y": "dmy",
    "%B %d, %Y": "mdy",
}
ROWS = [
    f"{station},33.5,-84.5,2021-02-21T{hour}:00Z,2021-02-21T{hour + 1}:00Z,{hour / 4}\n"
    for station in "AB"
    for hour in range(12, 16)
]


@settings(max_examples=100)
@given(
    st.integers(0, 3 * 10**9),
    st.sampled_from(list(DAYS)),
    st.sampled_from([" %H:%M:%S", " %I:%M:%S %p"]),
)
def test_a_time_comes_back_from_strftime(since_1970_s, day, clock):
    stamp = parse_stamp(datetime.fromtimestamp(since_1970_s, UTC).strftime(day + clock))
    assert stamp.days[DAYS[day]] + stamp.clock_s == since_1970_s


@pytest.mark.filterwarnings("ignore::hecore.errors.InputWarning")
@settings(max_examples=40)
@given(st.integers(0, 55), st.integers(0, 9), st.text(',;"\t -.:0189TZe\0é', max_size=4))
def test_damage_to_one_station_is_refused_or_leaves_the_other_as_it_was(
    tmp_path_factory, at, removed, inserted
):
    spoilt = ROWS[1][:-1][:at] + inserted + ROWS[1][:-1][at + removed :] + "\n"
    path = tmp_path_factory.getbasetemp() / "spoilt.csv"
    path.write_text("".join(["station,lat,lon,start,end,rain_mm\n", ROWS[0], spoilt, *ROWS[2:]]), "utf-8")
    with suppress(FileError):
        readings = read_gauges(path).readings
        assert readings.amount_mm[readings.station == "B"].tolist() == [3, 3.25, 3.5, 3.75]
        assert np.all(readings.amount_mm >= 0) and np.all(readings.start_s < readings.end_s)
