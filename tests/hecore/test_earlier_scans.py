from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from hecore.algorithms.table import algorithm_named
from hecore.calibration.sample import as_matched_for, was_matched_for
from hecore.errors import InputWarning
from hecore.formats.rain_files import open_rain
from hecore.matching import footprints
from hecore.matching.scans import match_scan
from hecore.processing import scan_inputs
from hecore.processing.scan_inputs import AtHand, LaggedScans, Lags, choose_inputs
from hecore.processing.scene import scans_in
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
    oldest, middle, _ = map(chosen.window_image, scans)

    def lagged(scan, *lags):
        return choose_inputs(chosen, scan, AtHand(scans), lags=Lags(chosen, *lags)).get(LaggedScans)

    assert lagged(scans[-1], 3) == LaggedScans(((middle,), (oldest,)), 10)
    assert lagged(scans[-1], 1, 30).images == [oldest]
    assert lagged(scans[0], 3).images == []


def test_a_new_entry_of_the_table_enters_the_scene_the_lineage_and_the_rank(storm, monkeypatch, tmp_path):
    class Lightning(scan_inputs.Input):
        role = "lightning"
        choose = classmethod(lambda cls, inputs, at_hand, lags: cls())
        is_ranked_for = classmethod(lambda cls, algorithm: True)

        def add_to(self, scenes, inputs, cache):
            scenes.scene["flashes"] = 7

        def files(self):
            return [scan_inputs.LineageFile(self.role, tmp_path, "glm", {})]

    plain = choose_inputs(algorithm_named("he"), storm[0][-1], AtHand())
    monkeypatch.setattr(scan_inputs, "INPUTS", (*scan_inputs.INPUTS, Lightning))
    inputs = choose_inputs(algorithm_named("he"), storm[0][-1], AtHand())
    assert scan_inputs.read_inputs(inputs).scene["flashes"] == 7
    assert [file.role for file in inputs.files] == ["imagery", "lightning"]
    assert inputs.rank > plain.rank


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
    monkeypatch.setattr(footprints, "_TILE_PIXELS", 65)
    assert whole.notna().mean() > 0.9
    assert np.allclose(matched(storm, ["he"]).sample["he_warming"], whole, equal_nan=True)
