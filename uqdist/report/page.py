"""The page. Jinja2 escapes all that comes from a study or a solver; only our own pictures are markup."""

import re
import textwrap

from uqdist.report.drawing import as_svg
from uqdist.report.frame import ENVIRONMENT, page_around
from uqdist.report.pictures import pictures_of
from uqdist.report.report_data import ReportData
from uqdist.report.verdicts import VERDICTS

# The statements that are shown in large type. The limit is a choice of layout.
_MOST_STATEMENTS = 3


ENVIRONMENT.filters.update(svg=as_svg)


def _odds(pf: float) -> str:
    return (
        f"1 in {float(f'{1 / pf:.2g}'):,.0f}"
        if 1e-9 < pf < 0.1
        else f"{pf:.0%}"
        if pf >= 0.1
        else f"{pf:.1g}"
    )


def _sentence(data: ReportData) -> str:
    """State the failure probability in everyday words. Other results need no such sentence."""
    if data.status in ("no-failure-found", "unreliable") or "schedule" in data.values:
        return ""
    if None not in (bounds := data.values.get("pf_bounds") or [None]):
        return f"The chance of failure lies between about {_odds(bounds[0])} and {_odds(bounds[1])}."
    return f"The chance of failure is about {_odds(pf)}." if (pf := data.values.get("pf")) else ""


def _opening(summary: str) -> tuple[list[tuple[str, str]], str]:
    """Split a summary into its first statements, each with its remark, and the rest, such as a table."""
    opening: list[tuple[str, str]] = []
    blocks = re.split(r"\n(?! )", summary) if summary else []
    while blocks and len(opening) < _MOST_STATEMENTS:
        statement, *remarks = blocks.pop(0).split("\n")
        if len(remarks) > 1:
            return [*opening, (statement, "")], textwrap.dedent("\n".join([*remarks, *blocks]))
        opening.append((statement, "".join(remarks).strip()))
    return opening, "\n".join(blocks)


def _render(template: str, data: ReportData, most_pictures: int | None = None, **more: object) -> str:
    opening, details = _opening(data.summary)
    return ENVIRONMENT.get_template(template).render(
        vars(data),
        opening=opening,
        details=details,
        sentence=_sentence(data),
        verdict=VERDICTS["outdated" if data.changed else data.status],
        pictures=pictures_of(data)[:most_pictures],
        **more,
    )


def body_html(data: ReportData) -> str:
    return _render("body.html", data)


def page_html(data: ReportData, *, live: bool = False) -> str:
    return page_around(data.title, body_html(data), live=live)


def notebook_html(data: ReportData) -> str:
    return _render("notebook.html", data, most_pictures=2)
