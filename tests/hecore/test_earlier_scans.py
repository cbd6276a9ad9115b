from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from hecore.algorithms.table import algorithm_named
from hecore.calibration.sampling import as_matched_for, was_matched_for
from hecore.errors import FileError, InputWarning
from hecore.formats.rain_files import open_rain
from hecore.matching import averaging
from hecore.matching.scans import match_scan
from hecore.processing.scene import scans_in
from hecore.processing.survey import earlier_images, require_earlier
from tests.storm_files import radar_file, scan_files

START = datetime(2025, 9, 15, 18, 0, 20, tzinfo=UTC)


@pytest.fixture(scope="module")
def storm(tmp_path_factory):
    """Scans of 30, 10 and 0 minutes ago, and the present radar."""
    folder = tmp_path_factory.mktemp("storm")
    for minutes in (0, 20, 30):
        scan_files(folder / "scans", START + timedelta(minutes=minutes), minutes / 60)
    return scans_in(folder / "scans"), open_rain(radar_file(folder, START + timedelta(minutes=30), 0.5))


def matched(storm, methods, **options):
    scans, radar = storm
    moisture = {"pw": 50.0, "t_surface": 255.0}  # so that some cloud is taken for clear ground
    return match_scan(scans[-1], [radar], methods, earlier=scans, moisture=moisture, **options)


def test_only_the_scans_at_the_lags_are_taken_in_the_algorithms_bands(storm):
    scans, chosen = storm[0], algorithm_named("he")
    oldest, middle, now = map(chosen.window_image, scans)
    assert earlier_images(chosen, now, scans, 3) == ((middle, oldest), 10)
    assert earlier_images(chosen, now, scans, 1, 30).images == (oldest,)
    assert earlier_images(chosen, oldest, scans, 3).images == ()
    with pytest.raises(FileError, match="not of the two hours before"):
        require_earlier(oldest, scans)


def test_methods_that_share_a_match_each_read_what_they_would_have_alone(storm):
    together = matched(storm, ["he", "timelag", "scampr"])
    assert (together.sample["he.C13"] > together.sample["C13"] + 20).any()
    assert {image.start for image in together.images} == {scan.start for scan in storm[0]}
    for name in ("he", "timelag", "scampr"):
        alone = as_matched_for(name, matched(storm, [name]).sample)
        pd.testing.assert_frame_equal(as_matched_for(name, together.sample)[alone.columns], alone)


def test_a_method_that_fails_costs_the_others_nothing(storm, monkeypatch):
    he = algorithm_named("he")
    broken = replace(he.method, columns=lambda *_: 1 / 0)
    monkeypatch.setattr(he.method_path.replace(":", "."), broken)
    with pytest.warns(InputWarning, match="not matched for he"):
        sample = matched(storm, ["he", "scampr"]).sample
    assert len(sample) and was_matched_for("scampr", sample) and not was_matched_for("he", sample)
    with pytest.raises(ZeroDivisionError):
        matched(storm, ["he"])


def test_a_match_from_before_there_were_several_methods_serves_scampr_alone():
    old = pd.DataFrame({"reference": [1.0], "C14": [220.0]})
    assert was_matched_for("scampr", old) and not was_matched_for("he", old)
    assert as_matched_for("scampr", old) is old


def test_tiles_reach_far_enough_for_the_motion(storm, monkeypatch):
    whole = matched(storm, ["he"]).sample["he_warming"]
    monkeypatch.setattr(averaging, "_TILE_PIXELS", 65)
    assert whole.notna().mean() > 0.9
    assert np.allclose(matched(storm, ["he"]).sample["he_warming"], whole, equal_nan=True)
