import json

import pytest

from hecore.algorithms.scampr.parameters import PowerLaw
from hecore.errors import FileError
from hecore.retrieval.calibration_file import load_calibration
from hecore.retrieval.parameters import Curve
from tests.hecore.algorithms.scampr.made_up import calibration, fit, fitted, parameters

LAW = PowerLaw(alpha=1000, beta=-2, gamma=-190, low=200, high=230)
BOX = fitted(
    fit(0, {"T6.19": 1}, power_law=LAW, table=Curve(x=(0, 9), y=(1, 44))),
    south=15,
    west=-60,
    cloud_type="ice",
)
GIVEN = calibration(
    parameters(BOX, fitted(fit(5, {"S": 1}))), first_time="2025-01-01T00:00Z", box=(0, 1, 2, 3)
)
TEXT = GIVEN.model_dump_json()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_a_calibration_survives_any_editors_encoding(tmp_path, encoding):
    GIVEN.save(path := tmp_path / "fit.json")
    path.write_text(path.read_text(), encoding, newline="\r\n")
    assert load_calibration(path) == GIVEN and load_calibration(path).id == GIVEN.id


@pytest.mark.parametrize("whole", [float, int])
def test_a_calibration_survives_a_program_that_respells_its_numbers(tmp_path, whole):
    def respelled(numeral):
        return whole(float(numeral)) if float(numeral).is_integer() else float(numeral)

    held = json.loads(TEXT, parse_int=respelled, parse_float=respelled) | {"verdict": "18° north"}
    (path := tmp_path / "fit.json").write_text(json.dumps(held, sort_keys=True, ensure_ascii=False), "cp1252")
    assert (load_calibration(path).id, load_calibration(path).verdict) == (GIVEN.id, "18° north")


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (TEXT, "", "not JSON"),
        (TEXT, TEXT[:-40], "cut short"),
        (TEXT, "[]", "no JSON object"),
        (TEXT, "{}", "names no algorithm"),
        (TEXT, calibration(parameters()).model_dump_json(), "nothing fitted"),
        ('"format_version":1', '"format_version":2,"more":1', "format 2"),
        ('"scampr"', '"other"', "'other'"),
        ('"scampr"', '"he"', "not a sound calibration"),
        ('"T6.19"', '"T9"', "'T9' is none of"),
        ('"S"', '"T6.19"', "window band alone"),
        ('"ice"', '"hail"', "cloud_type"),
        ("[1.0,44.0]", "[44.0,1.0]", "never fall"),
        ("[1.0,44.0]", "[1.0,144.0]", "0 to 100"),
        ("[0.0,9.0]", "[9.0,0.0]", "rising x"),
        ('"alpha":1000.0', '"alpha":NaN', "alpha"),
        ('"alpha":1000.0', '"alpha":true', "alpha"),
        ('"alpha":1000.0', '"alpha":1,"alpha":2', "'alpha' is given twice"),
        ('"beta":-2.0', '"beta":900', "overflows"),
        ('"gamma":-190.0', '"gamma":-200', "above 0"),
        ('"west":-60.0', '"west":-61', "corner of no region"),
        ('"west":-60.0', '"west":1e308', "west"),
        ('"box_deg":15', '"box_deg":14', "divide"),
        ("[0.0,1.0,2.0,3.0]", "[0,1,2]", "box"),
    ],
    ids=lambda text: text[:20],
)
def test_a_damaged_file_is_refused_by_name_in_one_line(tmp_path, old, new, words):
    assert old in TEXT
    (path := tmp_path / "fit.json").write_text(TEXT.replace(old, new, 1))
    with pytest.raises(FileError, match=words) as refusal:
        load_calibration(path)
    assert str(refusal.value).startswith(str(path)) and "\n" not in str(refusal.value)
