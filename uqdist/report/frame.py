"""What all pages share: the templates, the head, and the script that keeps a live page up to date."""

import base64
import hashlib
import json
from importlib import resources

import jinja2

_FILES = resources.files(__package__)
_SCRIPT = (_FILES / "live.js").read_text(encoding="utf-8")
# For every answer of a server. A page's address holds a token, so nothing may keep or frame the page.
HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff", "X-Frame-Options": "DENY"}


def etag(content: bytes) -> str:
    """The version by which a live page asks whether its body has changed."""
    return f'"{hashlib.sha256(content).hexdigest()[:16]}"'


def duration(seconds: float) -> str:
    unit, size = next((each for each in (("h", 3600), ("min", 60)) if seconds >= 2 * each[1]), ("s", 1))
    return f"{seconds / size:,.0f} {unit}" if seconds / size >= 100 else f"{seconds / size:.3g} {unit}"


ENVIRONMENT = jinja2.Environment(
    loader=jinja2.FunctionLoader(lambda name: (_FILES / name).read_text(encoding="utf-8")),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
ENVIRONMENT.filters.update(duration=duration, count="{:,}".format, json=json.dumps)


def page_around(title: str, body: str, *, live: bool = False, style: str = "") -> str:
    """`body` and `style` must come from our own templates. A live page fetches `body` beside its address.

    The security policy forbids all other requests.
    """
    allowed = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
    policy = (
        "default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'; form-action 'none'"
    )
    policy += f"; script-src 'sha256-{allowed}'; connect-src 'self'" * live
    return ENVIRONMENT.get_template("page.html").render(
        title=title, body=body, style=style, policy=policy, script=_SCRIPT if live else ""
    )
