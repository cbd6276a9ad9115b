import pytest

from hecore.errors import InputError
from hecore.geometry.box import Box


@pytest.mark.parametrize(
    ("text", "edges"),
    [
        ("-90,20,-80,30", (-90, 20, -80, 30)),
        (" −90.5, 20 ,−80, 30", (-90.5, 20, -80, 30)),
        ("270,20,280,30", (-90, 20, -80, 30)),
        ("350,0,10,5", (-10, 0, 10, 5)),
        ("170,0,-175,5", (170, 0, 185, 5)),
        ("175,0,-170,5", (-185, 0, -170, 5)),
        ("-180,-90,180,90", (-180, -90, 180, 90)),
    ],
)
def test_a_box_is_read_with_its_centre_within_180_degrees(text, edges):
    assert Box.parse(text) == Box(*edges)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not four numbers"),
        ("-90,20,-80", "not four numbers"),
        ("90W,20N,80W,30N", "not four numbers"),
        ("-90,30,-80,20", "south < north"),
        ("20,-120,30,-110", "within ±90"),
        ("-90,nan,-80,30", "south < north"),
        ("-80,20,-90,30", "swapped"),
        ("-90,20,-90,30", "two different longitudes"),
        ("180,20,-180,30", "two different longitudes"),
        ("-200,20,200,30", "at most 360"),
        ("-inf,20,0,30", "longitudes"),
    ],
)
def test_a_mistaken_box_is_refused_with_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        Box.parse(text)


def test_a_box_is_shown_in_compass_degrees():
    assert str(Box(-185, -2.5, -170, 5)) == "175.0°E to 170.0°W, 2.5°S to 5.0°N"


def test_boxes_overlap_in_any_turn_of_longitude():
    pacific = Box(170, 0, 190, 10)
    assert pacific.overlap(Box(-175, 5, -160, 20)) == Box(185, 5, 190, 10)
    assert pacific.overlap(Box(-180, -90, 180, 90)) == pacific
    assert pacific.overlap(Box(-170, 0, 170, 10)) is None and pacific.overlap(Box(170, 10, 190, 20)) is None


def test_a_box_is_padded_no_further_than_the_pole():
    assert Box(0, 80, 10, 89).padded(2) == Box(-2, 78, 12, 90)
