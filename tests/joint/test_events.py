import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from wcjax import InputError
from wcjax._events.parser import parse_event
from wcjax._events.regions import Event, Interval, union

NAMES = ("temperature", "ozone")
ends = st.sampled_from([-np.inf, -1e-7, 0.0, 0.1 + 0.2, 2.0, 1e22, np.inf])
intervals = st.builds(Interval, ends, ends, st.booleans(), st.booleans())
ROWS = np.array([[x, y] for x in (-1, -1e-7, 0, 0.3, 0.1 + 0.2, 2, 1e22) for y in (-1, 0, 2, 3)])


@pytest.mark.parametrize(
    ("event", "label"),
    [
        ({"ozone": (160, None)}, "ozone >= 160"),
        ({" Ozone": [None, 1.5], "temperature": np.int64(28)}, "temperature = 28 and ozone <= 1.5"),
        ({"ozone": np.array([1, 2])}, "1 <= ozone <= 2"),
        ({"ozone": (None, None)}, "any values"),
        ("28<=temperature<=29", "28 <= temperature <= 29"),
        ("29 > temperature ≥ −2.5E1", "-25 <= temperature < 29"),
        (" 160 < OZONE ", "ozone > 160"),
        ("temperature==28 AND 'ozone'<.5", "temperature = 28 and ozone < 0.5"),
        ("ozone>1&ozone<=3,ozone>=1, and temperature=0", "temperature = 0 and 1 < ozone <= 3"),
    ],
)
def test_reading(event, label):
    assert parse_event(event, NAMES).label == label


@pytest.mark.parametrize(
    "names",
    [
        ("Middeltemperatur (døgn)", "Høyeste middelvind (døgn)"),
        ("rain, snow and hail [mm]", "R&D"),
        ("wind", "wind, gust"),
        ("PM<2.5", "PM"),
        ("T", "t"),
        ("0", "1"),
        (" Straße ", "10m wind"),
    ],
)
def test_awkward_names(names):
    event = parse_event(f"{names[1]}>1, 2<={names[0]}<=3", names)
    assert event.intervals == (Interval(2, 3), Interval(1, lower_closed=False))


def test_case_and_accent_encoding_do_not_matter():
    assert parse_event("A\u030aR>=1", ("år", "x")).label == "år >= 1"


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ("wind speed >= 3", "Unknown variable 'wind speed'.*'temperature' and 'ozone'"),
        ("ozone>1 and 2<ozon", "Unknown variable 'ozon'"),
        ({"wind": 3}, "Unknown variable 'wind'"),
        ("29<=temperature<=28", "No value satisfies"),
        ("ozone>1 and ozone<=1", "No value satisfies"),
        ({"ozone": (2, 1)}, "No value satisfies"),
        ({"ozone": np.inf}, "No value satisfies"),
        *[
            ({"ozone": bounds}, "needs a number")
            for bounds in (None, "160", True, np.nan, (1, 2, 3), (1, np.nan), ("a", 2), {1, 2})
        ],
        *[
            (event, "Cannot read")
            for event in (
                *("", "ozone", "ozone>=", "ozone=>1", "ozone!=1", "ozone>nan", "ozone>1,5"),
                *("ozone>1 and", "ozone>1 xor temperature>2", "1<ozone>2", "1=ozone=1"),
                *("ozone>1 temperature>2", "ozone>temperature", {}, 160, None),
            )
        ],
    ],
)
def test_bad_events(event, message):
    with pytest.raises(InputError, match=message):
        parse_event(event, NAMES)


def test_mask_honours_open_and_closed_ends():
    rows = [[28, 160], [29, 160], [28.5, 159.9], [np.nan, 170]]
    assert parse_event("28<=temperature<29, ozone>=160", NAMES).mask(rows).tolist() == [1, 0, 0, 0]


@settings(derandomize=True, deadline=None)
@given(intervals, intervals, intervals)
def test_intersection_holds_the_rows_of_both(a, b, c):
    first, second = Event(NAMES, (a, c)), Event(NAMES, (b, Interval()))
    both = first & second
    assert_array_equal(both.mask(ROWS), first.mask(ROWS) & second.mask(ROWS))
    assert not (both.is_empty and both.mask(ROWS).any())


@settings(derandomize=True, deadline=None)
@given(intervals)
def test_a_label_reads_back_as_its_event(interval):
    assume(not (interval.is_empty or interval.is_everything))
    event = Event(NAMES, (interval, Interval(0, 2)))
    assert_array_equal(parse_event(event.label, NAMES).mask(ROWS), event.mask(ROWS))


@pytest.mark.parametrize(
    ("event", "label"),
    [
        ("ozone>1 OR temperature>2 and ozone<0", "ozone > 1 or (temperature > 2 and ozone < 0)"),
        ("(ozone>3 or ozone<1)and(ozone>2)", "ozone > 3"),
        ("((ozone>1))", "ozone > 1"),
    ],
)
def test_or_and_brackets(event, label):
    assert parse_event(event, NAMES).label == label


def test_names_may_hold_brackets_and_or():
    names = ("(a) or b", "rain (mm)")
    assert len(parse_event("((a) or b>1 or rain (mm)>2)", names).boxes) == 2


@pytest.mark.parametrize(
    "event",
    [
        "(ozone>1",
        "ozone>1)",
        "()",
        "ozone>1 or",
        "(" * 5000 + "ozone>1",
        "__import__('os')",
    ],
    ids=range(6),
)
def test_malformed_brackets(event):
    with pytest.raises(InputError, match="Cannot read"):
        parse_event(event, NAMES)


@given(st.lists(st.tuples(intervals, intervals), min_size=1, max_size=5))
def test_the_pieces_of_a_union_cover_it_once(sides):
    boxes = [Event(NAMES, own) for own in sides]
    region = union(NAMES, boxes)
    counts = sum((piece.mask(ROWS) * 1 for piece in region.pieces), np.zeros(ROWS.shape[:-1]))
    assert_array_equal(counts, np.any([box.mask(ROWS) for box in boxes], axis=0))
