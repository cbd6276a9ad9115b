from contextlib import suppress
from datetime import UTC, datetime
from itertools import accumulate, pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from flows.sources.gfs import merged, parse_index, select
from hecore.errors import InputError
from hecore.formats.gfs import PW, USED

CYCLE = datetime(2025, 8, 1, tzinfo=UTC)
T500, RH700 = ("TMP", "500 mb"), ("RH", "700 mb")


def index(*fields):
    return "".join(f"{n + 1}:{100 * n}:d=2025080100:{field}\n" for n, field in enumerate(fields))


@pytest.mark.parametrize(
    ("step", "lines", "last_start", "inclusive"),
    [
        (0, 696, 507107440, [(256725142, 257476074), (301509582, 302357294), (426285348, 427517758)]),
        (7, 743, 540196960, [(261355966, 262103504), (305140451, 305980639), (438643368, 439875571)]),
    ],
)
def test_a_real_index_gives_every_used_field_in_a_tenth_of_the_file(
    real_data, step, lines, last_start, inclusive
):
    entries = parse_index((real_data / "gfs" / f"gfs.t00z.pgrb2.0p25.f{step:03}.idx").read_text())
    assert (len(entries), entries[-1].message) == (lines, (last_start, None))
    found = select(entries, USED, CYCLE, step)
    assert found.keys() == USED
    assert [(found[each].start, found[each].stop - 1) for each in (T500, RH700, PW)] == inclusive
    assert sum(stop - start for start, stop in merged(found.values())) < last_start / 10


@given(
    st.permutations(
        [
            "TMP:500 mb:7 hour fcst:",
            "TMP:500 mb:6-7 hour ave fcst:",
            "TMP:500 mb:17 hour fcst:",
            "TMP:500 mb:7 hour fcst:ens std dev",
            "TMP:50 mb:7 hour fcst:",
            "APTMP:500 mb:7 hour fcst:",
        ]
    )
)
def test_a_field_is_found_in_any_order_among_its_namesakes(fields):
    found = select(parse_index(index(*fields)), {T500}, CYCLE, 7)
    assert found[T500].start == 100 * fields.index("TMP:500 mb:7 hour fcst:")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (index("TMP:500 mb:anl:", "TMP:500 mb:anl:"), "lists TMP at 500 mb twice"),
        (index("TMP:500 mb:anl:").replace("0100", "0106"), "another cycle, 2025080106"),
        (index("TMP:500 mb:anl:", "RH:70"), "damaged at line 2"),
        (index("A:b:anl:", "A:c:anl:") + index("TMP:500 mb:anl:"), "damaged at line 3"),
        ("<html>", "damaged at line 1"),
    ],
)
def test_a_doubtful_index_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        select(parse_index(text), {T500}, CYCLE, 0)


def test_fields_that_share_a_message_share_its_bytes():
    text = (
        "1.1:0:d=2025080100:UGRD:850 mb:anl:\n1.2:0:d=2025080100:VGRD:850 mb:anl:\n2:90:d=2025080100:A:b:anl:"
    )
    assert [entry.message for entry in parse_index(text)] == [(0, 90), (0, 90), (90, None)]


@given(st.lists(st.tuples(st.integers(1, 50), st.booleans()), min_size=1, max_size=20))
def test_merged_ranges_cover_the_chosen_messages_and_no_other_byte(messages):
    starts = accumulate((size for size, _ in messages[:-1]), initial=0)
    text = "".join(f"{n + 1}:{start}:d=2025080100:TMP:{n} mb:anl:\n" for n, start in enumerate(starts))
    file = b"".join(bytes([n]) * size for n, (size, _) in enumerate(messages))
    chosen = [n for n, (_, is_chosen) in enumerate(messages) if is_chosen]
    ranges = merged(select(parse_index(text), {("TMP", f"{n} mb") for n in chosen}, CYCLE, 0).values())
    assert b"".join(file[start:stop] for start, stop in ranges) == bytes(n for n in file if n in chosen)
    assert all(first.stop < second.start for first, second in pairwise(ranges))


@given(st.integers(0, 100), st.integers(0, 20), st.text(max_size=8))
def test_a_spoilt_index_is_refused_or_gives_forward_ranges(at, removed, inserted):
    text = index("TMP:500 mb:anl:", "RH:700 mb:anl:", "HGT:surface:anl:")
    with suppress(InputError):
        for entry in parse_index(text[:at] + inserted + text[at + removed :]):
            assert entry.message.stop is None or 0 <= entry.message.start < entry.message.stop
