from datetime import UTC, datetime, timedelta

from db.calibrations import calibration_for, list_calibrations
from flows.calibration.limb import calibrate_limb
from flows.calibration.stored import read_calibration
from flows.runtime.deployments import deployments_for
from flows.sources.settings import Configuration
from tests.limb_files import scan_pair

START, HOUR = datetime(2025, 9, 15, 18, 0, 20, tzinfo=UTC), timedelta(hours=1)


def test_the_buckets_pairs_give_a_calibration_that_is_stored_and_not_used(live, catalogue, noaa, tmp_path):
    live.configure("[domains.east]")
    for step in range(2):
        for path in scan_pair(tmp_path, START + step * HOUR, step):
            noaa.put_scan(path)
    report = live.run(calibrate_limb, START.replace(second=0), START + 2 * HOUR, None, 3)
    (row,) = list_calibrations(catalogue, None, "he", 10)
    assert len(report.skipped) == 1
    assert "East and West differ" in row.verdict
    assert len(read_calibration(row).fitted_on.files) == 4
    assert calibration_for(catalogue, row.domain, "he", datetime.now(UTC)) is None


def test_it_is_deployed_only_beside_two_satellites():
    def is_deployed(other):
        configuration = Configuration(domains={"one": {}, "other": {"satellite": other}})
        return "calibrate-limb" in [each.name for each in deployments_for(configuration)]

    assert (is_deployed("west"), is_deployed("east")) == (True, False)
