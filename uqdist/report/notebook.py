"""The pictures of a result, as a notebook shows them."""

from dataclasses import dataclass
from typing import Any

from uqdist.report.report_data import ReportData


@dataclass(frozen=True)
class NotebookView:
    """Matplotlib is imported only when a picture is asked for."""

    data: ReportData

    def plot(self) -> Any:
        from uqdist.report.drawing import on_one_figure
        from uqdist.report.pictures import pictures_of

        return on_one_figure(pictures_of(self.data))

    def html(self) -> str:
        from uqdist.report.page import notebook_html

        return notebook_html(self.data)
