import pytest
from hypothesis import given
from hypothesis import strategies as st

from uqdist import StudyError
from uqdist.models.outputs import RunFailure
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
    ],
)
def test_refuses(deck, message):
    with pytest.raises(StudyError, match=message):
        Template(deck, "deck", ["E_mod"])


def test_a_template_cannot_reach_into_python():
    with pytest.raises(RunFailure, match="unsafe"):
        fill(b"{{ E.__class__.__mro__ }}", E=1.0)
