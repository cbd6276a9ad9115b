import numpy as np
import pandas as pd
import pytest

from hecore.calibration.distributions import matched_to_one


def overpasses(*passes):
    """Each is a sensor, a count, a stratum and a factor on the same rain."""
    random = np.random.default_rng(5)
    return pd.concat(
        pd.DataFrame({"sensor": sensor, "stratum": stratum, "rate": factor * rain})
        for sensor, count, stratum, factor in passes
        for rain in [random.lognormal(0, 0.7, count) * (np.arange(count) % 2)]
    )


def match(rows):
    return matched_to_one(rows.rate.to_numpy(), rows.sensor, rows.stratum.to_numpy())


def test_a_sensor_that_reads_double_is_halved_to_gmi_though_gmi_has_fewer():
    rows = overpasses(("ATMS", 20_000, 0, 2), ("GPM GMI", 10_000, 0, 1))
    rate, sensors = match(rows)
    assert rate == pytest.approx(np.where(rows.sensor == "ATMS", 0.5, 1) * rows.rate, rel=0.1)
    assert [row["outcome"] for row in sensors] == ["matched to GPM GMI", "the standard"]


def test_a_sensor_that_passed_over_more_storms_is_not_scaled_down():
    rows = overpasses(("A", 9000, 0, 1), ("A", 3000, 1, 5), ("B", 2000, 0, 1), ("B", 6000, 1, 5))
    _, (_, other) = match(rows)
    assert other["volume factor"] == pytest.approx(1, abs=0.05)


def test_sensors_with_little_in_common_are_left_alone():
    rows = overpasses(("A", 9000, 0, 1), ("B", 5000, 1, 3), ("GMI", 300, 0, 2))
    rate, sensors = match(rows)
    assert (rate == rows.rate).all()
    assert sensors[0]["outcome"] == "the standard"
