from pathlib import Path

import pytest

from deploy.cli.gauge_flags import gauge_options
from hecore.errors import InputError
from hecore.formats.gauges import GaugeOptions


def test_options_reach_a_flow_in_another_folder_as_json():
    options = gauge_options(
        stations=Path("list.csv"), units="Inches", time_zone="-10:00", position="21.3,-157.9"
    )
    assert GaugeOptions.model_validate_json(options.model_dump_json()) == GaugeOptions(
        stations=Path.cwd() / "list.csv", units="in", time_zone="-10:00", position=(21.3, -157.9)
    )


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("units", "feet"),
        ("time_zone", "CST"),
        ("period", "0h"),
        ("position", "-157,21"),
        ("day_ends", "0:00"),
    ],
)
def test_a_bad_value_gets_one_line_with_its_flag(name, value):
    with pytest.raises(InputError, match=f"^--{name.replace('_', '-')} '{value}' [^\n]+$"):
        gauge_options(**{name: value})
