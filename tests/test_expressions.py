import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from uqdist import StudyError
from uqdist.expressions import Expression

VALUES = {"a": np.array([1.5, -2.0]), "b": np.array([0.25, 4.0])}

formulas = st.recursive(
    st.sampled_from(["a", "b", "2", "0.5", "pi"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner),
        st.builds("{} {} {}".format, inner, st.sampled_from("+-*"), inner),
        st.builds("{}({})".format, st.sampled_from(["sin", "abs", "-", "tanh"]), inner),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner),
        st.builds("({} if {} < 1 else {})".format, inner, inner, inner),
    ),
    max_leaves=12,
)


@given(formulas)
def test_agrees_with_python(text):
    expected = [eval(text, {**vars(math), "a": a, "b": b}) for a, b in zip(*VALUES.values(), strict=True)]
    assert Expression(text)(VALUES) == pytest.approx(expected, abs=1e-9)


@given(st.text("ab01+-*/()[]<>=.,_ '\"\\eifnot\0", max_size=20))
def test_any_text_is_evaluated_or_refused(text):
    try:
        expression = Expression(text)
        expression.check_names(list(VALUES))
        assert len(expression(VALUES)) == 2
    except StudyError:
        pass


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "not a known function"),
        ("a.__class__", "attribute syntax"),
        ("[x for x in a]", "not allowed"),
        ("a ^ 2", r'Write "\*\*"'),
        ("0,5 * a", "decimals with a point"),
        ("sqr(a)", 'Did you mean "sqrt"'),
        ("sqrt(a, b)", "takes 1"),
        ("-" * 100 + "a", "nested more than"),
        ("(" * 5000 + "a" + ")" * 5000, "nested"),
        ("a+" * 60_000 + "a", "may hold"),
    ],
    ids=lambda value: value[:20],
)
def test_refuses(text, message):
    with pytest.raises(StudyError, match=message):
        Expression(text)


def test_a_long_sum_is_not_nesting():
    assert Expression(" + ".join(["a"] * 1000))(VALUES) == pytest.approx([1500, -2000])


def test_a_huge_power_overflows_and_does_not_hang():
    assert Expression("9**9**9**9")(VALUES)[0] == math.inf


def test_vectors_of_unequal_length():
    values = {**VALUES, "u": np.array([[1.0, -5.0, 2.0], [3.0, 4.0, np.nan]])}
    assert Expression("max(abs(u))")(values).tolist() == [5, 4]
    assert Expression("u[-1] + u[0]")(values).tolist() == [3, 7]
    assert Expression("min(u * b)")(values).tolist() == [-1.25, 12]
