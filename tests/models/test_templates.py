import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from uqdist import StudyError
from uqdist.expressions import FUNCTION_NAMES, Expression
from uqdist.models.outputs import NoResult
from uqdist.models.templates import Template


def fill(content, **values):
    return Template(content, "deck", values).render(values)


own_text = st.lists(
    st.sampled_from(
        [
            b"\r\n",
            b"\n",
            b"\r",
            b"\xe9",
            b"\x85",
            b"\xef\xbb\xbf",
            b" ",
            b"a",
            b"{ ",
            b"}",
            b"${#a}",
            b"{%d}",
            b"{{1,2},{3}}",
        ]
    )
).map(b"".join)


@given(own_text, own_text)
def test_every_byte_outside_the_placeholders_is_kept(before, after):
    assert fill(before + b"{{ E }}" + after, E=2.5) == before + b"2.5" + after


@pytest.mark.parametrize(
    ("deck", "expected"),
    [
        (b"{{ E }}", b"1.234567890123456e-5"),
        (b"{{ 2 * n }} {{ E | fixed(8) }}{{ E | nastran }}", b"6 1.235e-51.2346-5"),
        (b"{{ '%.2e' % E }} {{ '{:.1e}'.format(E) }}", b"1.23e-05 1.2e-05"),
        (b"{% for i in\r\nrange(n) %}{{ i }}\r\n{% endfor %}", b"0\r\n1\r\n2\r\n"),
        (b"{{{ n }}, 2}{# note #}", b"{3, 2}"),
        (b"{% raw %}{{ own }}{% endraw %}", b"{{ own }}"),
        ("é {{ n }}\r\n".encode("utf-16"), "é 3\r\n".encode("utf-16")),
    ],
)
def test_fills(deck, expected):
    assert fill(deck, E=1.234567890123456e-05, n=3) == expected


@pytest.mark.parametrize(
    ("deck", "message"),
    [
        (b"\n{{ Emod }}", 'deck, line 2: "Emod" is not an input. Did you mean "E_mod"'),
        (b"\r\n\r\n{{ E_mod }", "line 3: .* is not closed"),
        (b"{{ E_mod | fixd(8) }}", "No filter named"),
        (b"{% for i in range(2) %}", "line 1"),
        (b"{{ 2 * E_mod | fixed(8) }}", "repeats it"),
        (b"{{ sqr(E_mod) }}", 'not a function. Did you mean "sqrt"'),
        (b"{{ sum }}", "not an input"),
        (b"{{ E_mod^2 }}", r'write "\*\*"'),
    ],
)
def test_refuses(deck, message):
    with pytest.raises(StudyError, match=message):
        Template(deck, "deck", ["E_mod"])


def test_a_template_cannot_reach_into_python():
    with pytest.raises(NoResult, match="unsafe"):
        fill(b"{{ E.__class__.__mro__ }}", E=1.0)


atoms = st.sampled_from(
    ["a", "b", "n", "pi", "e", "np.pi", "2", "3", "0", "0.5", ".25", "4.", "1e-2", "1.e1"]
)


def compound(parts):
    operators = st.sampled_from(["+", "-", "*", "/", "//", "%", "**", "**", " ** -", "*-"])
    return st.one_of(
        st.builds("{}{}{}".format, parts, operators, parts),
        st.builds("-{}".format, parts),
        st.builds("({})".format, parts),
        st.builds("{}({})".format, st.sampled_from(ONE_ARGUMENT), parts),
        st.builds("{}({}, {})".format, st.sampled_from(TWO_ARGUMENTS), parts, parts),
        st.builds(
            "({} {} {})".format, parts, st.sampled_from(["<", ">=", "==", "and", "or", "and not"]), parts
        ),
        st.builds("({} if {} < {} <= 3 else 1)".format, parts, parts, parts),
        st.builds("where({}, {}, {})".format, parts, parts, parts),
    )


TWO_ARGUMENTS = ["arctan2", "atan2", "hypot", "power", "pow", "min", "np.maximum", "sum"]
ONE_ARGUMENT = [*(name for name in FUNCTION_NAMES if name not in (*TWO_ARGUMENTS, "where")), "math.sqrt"]


@settings(max_examples=1500)
@given(st.recursive(atoms, compound, max_leaves=8), st.sampled_from([-1.7, 0.3, 30.0]))
def test_a_template_and_an_expression_agree(text, a):
    values = {"a": a, "b": 2.5, "n": 3}
    expected = Expression(text)({name: np.array([float(x)]) for name, x in values.items()})[0]
    try:
        filled = fill(f"{{{{ 1 * ({text}) }}}}".encode(), **values)
    except NoResult:
        assert not np.isfinite(expected)
    else:
        assert float(filled) == pytest.approx(expected, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize(
    ("deck", "expected"),
    [
        (b"{{ -v**2 * 0.5 + 800 }} {{ 2**3**2 }} {{ (-2)**n }}", b"350.0 512 -8"),
        (b"{{ -v | fixed(6) }}{{ -v**2 | fixed(8) }}", b"  -30.   -900."),
        (b"{% for i in range(ceil(v / 16)) %}{{ max(i, .5) }} {% endfor %}", b"0.5 1.0 "),
        (b"{{ max(k) }} {{ 2 * sqrt(k) }} {{ k[0] }}", b"9.0 4.0, 6.0 4.0"),
        (b"{{ '1.e5 .5' }} {{ 'x' or v }}", b"1.e5 .5 x"),
    ],
)
def test_arithmetic(deck, expected):
    assert fill(deck, v=30.0, n=3, k=np.array([4.0, 9.0])) == expected


def test_a_minus_sign_that_touches_the_braces_is_kept_with_a_warning():
    template = Template(b"load {{-F}}", "deck", ["F"])
    assert (template.render({"F": 2.0}), len(template.warnings)) == (b"load -2.0", 1)
    assert fill(b"load {{- F }}", F=2.0) == b"load2.0"
