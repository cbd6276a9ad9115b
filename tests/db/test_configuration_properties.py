"""Any settings come back as they were written, and any damage gets one line."""

import json
import os
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from db.errors import SetupError
from flows.sources.settings import load_configuration
from tests.db.test_configuration import EXAMPLE

VALUES = st.fixed_dictionaries(
    {
        ("domains", "here", "sector"): st.sampled_from(["full-disk", "conus", "meso1"]),
        ("domains", "here", "box"): st.lists(st.floats(-80, 80), min_size=4, max_size=4),
    },
    optional={
        ("domains", "here", "totals"): st.booleans(),
        ("schedule", "poll_seconds"): st.floats(5, 3600),
        ("retention", "max_gb"): st.integers(1, 100_000),
    },
)
NUMBERS = ["retention.max_gb", "retention.totals_days", "schedule.poll_seconds", "domains.here.late_minutes"]
NO_AMOUNTS = st.sampled_from(
    ["true", "-1", "nan", "1e999", '""', '"\\n"', "[]", "[[1]]", "{}", "{a=1}", "2025-01-01"]
)


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp("settings") / "hydroest.toml"

    def from_text(text, encoding="utf-8", **variables):
        path.write_bytes(text.encode(encoding))
        with mock.patch.dict(os.environ, HYDROEST_CONFIG=str(path), **variables):
            return load_configuration()

    return from_text


@given(VALUES, st.randoms(), st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
def test_a_value_is_the_same_in_any_layout_or_from_a_variable(load, values, draw, encoding):
    lines, variables = [], {}
    for key, value in values.items():
        if key[-1] != "sector" and draw.random() < 0.3:
            variables["HYDROEST_" + "__".join(key).upper()] = json.dumps(value)
        else:
            space = draw.choice(["", " ", "\t", "\xa0"])
            lines.append(f"{'.'.join(key)}{space}={space}{json.dumps(value)} # 18° north")
    draw.shuffle(lines)
    loaded = load(draw.choice(["\n", "\r\n", "\r"]).join(lines), encoding, **variables)
    for key, value in values.items():
        found = loaded.model_dump(mode="json")
        for name in key:
            found = found[name]
        assert found == value


@settings(max_examples=60)
@given(st.sampled_from(NUMBERS), NO_AMOUNTS)
def test_what_is_no_amount_is_refused_in_one_line_with_its_key(load, key, value):
    with pytest.raises(SetupError, match=rf"\A\S+hydroest\.toml: {key}.*\Z"):
        load(f"{key} = {value}")


@given(st.integers(0, len(EXAMPLE)), st.integers(0, 20), st.text(max_size=8))
def test_a_spoilt_file_is_read_or_refused_in_one_line(load, at, removed, inserted):
    try:
        assert load(EXAMPLE[:at] + inserted + EXAMPLE[at + removed :]).domains
    except SetupError as error:
        assert "hydroest.toml: " in str(error) and "\n" not in str(error)


@given(st.sampled_from(["rates_days", "totals_days", "max_gb", "superseded_hours"]), st.data())
def test_a_key_that_lacks_a_letter_is_refused_with_the_right_one(load, key, data):
    at = data.draw(st.integers(0, len(key) - 1))
    with pytest.raises(SetupError, match=f"the nearest is {key}$"):
        load(f"[retention]\n{key[:at]}{key[at + 1 :]} = 5")
