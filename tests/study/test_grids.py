"""Lists and ranges expand to the values that the user meant."""

from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sensitivity.study.grids import expand


@given(st.integers(-500, 500), st.integers(1, 300), st.integers(0, 60), st.integers(0, 4))
def test_a_range_holds_the_decimals_that_were_meant(start, step, steps, places):
    meant = [float(Decimal(start + index * step).scaleb(-places)) for index in range(steps + 1)]
    assert list(expand({"start": meant[0], "stop": meant[-1], "step": step / 10**places})) == meant


@given(st.lists(st.floats(-1e6, 1e6), min_size=1, unique=True))
def test_a_list_keeps_its_values_and_rises(values):
    assert list(expand(values)) == sorted(values)


@pytest.mark.parametrize(
    ("given_value", "expected"),
    [
        ({"start": 3, "stop": 8, "step": 2}, (3, 5, 7)),
        ({"start": -0.1, "stop": 0.1, "step": 0.1}, (-0.1, 0.0, 0.1)),
        ([2, 2.5], (2.0, 2.5)),
        (["soft", "hard"], ("soft", "hard")),
        (2.6, 2.6),
    ],
)
def test_expanding_keeps_whole_numbers_whole_and_texts_in_order(given_value, expected):
    assert repr(expand(given_value)) == repr(expected)
