import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from uqdist.models.numbers import fixed, nastran, parse_number, plain_number

finite = st.floats(min_value=-1e300, max_value=1e300, allow_subnormal=False)


@pytest.mark.parametrize(
    ("text", "value"),
    [("1.5D+03", 1500), ("-7.-1", -0.7), ("2.3+2", 230), ("1.0-100", 1e-100), (" .5, ", 0.5), ("12", 12)],
)
def test_reads_fortran(text, value):
    assert parse_number(text) == value


def test_tells_broken_numbers_from_text():
    assert all(
        math.isnan(parse_number(text)) for text in ("******", "NaN", "-Infinity", "1.#INF", "-nan(ind)")
    )
    assert all(parse_number(text) is None for text in ("", "1_0", "1,5", "2024-12", "E5", "1.5mm"))


@given(finite)
def test_a_plain_number_fits_calculix(value):
    assert len(plain_number(value)) <= 20
    assert float(plain_number(value)) == pytest.approx(value, rel=1e-12, abs=0)


@given(finite, st.integers(8, 24))
def test_a_field_has_its_width_and_at_least_the_digits_of_printf(value, width):
    fitting = [
        text for digits in range(17) for form in "ef" if len(text := f"{value:#.{digits}{form}}") <= width
    ]
    for write, read in ((fixed, float), (nastran, parse_number)):
        assert len(write(value, width)) == width
        assert all(abs(read(write(value, width)) - value) <= abs(float(text) - value) for text in fitting)


@pytest.mark.parametrize(
    ("write", "value", "width", "text"),
    [
        (fixed, -0.09466145283577683, 8, "-.094661"),
        (fixed, -0.09466145283577683, 16, "-.09466145283578"),
        (fixed, -1.2e-100, 8, "-.12e-99"),
        (fixed, -1.2e-100, 16, "       -1.2e-100"),
        (nastran, -1.2e-100, 8, "-1.2-100"),
        (nastran, 2.123456e11, 8, "212.35+9"),
        (fixed, 4.0, 8, "      4."),
        (fixed, 17, 5, "   17"),
    ],
)
def test_fields(write, value, width, text):
    assert write(value, width) == text


def test_a_number_that_does_not_fit_is_an_error():
    with pytest.raises(ValueError, match="does not fit"):
        fixed(-1.5e-100, 5)
