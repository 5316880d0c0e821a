"""The forces of a campaign's last run, and the way to its report."""

from pathlib import Path

from bokeh.models import Div

from pivcore import io
from pivcore.campaign.film.tables import MEAN_TABLE
from pivcore.report.page import with_uncertainty
from pivcore.viewer.charts import Curves
from pivcore.viewer.layout import WIDE, block, text
from pivcore.viewer.workspace import Workspace, as_text

PARTS = "normal", "tangential"
AXES = "Azimuth θ (deg)", "Force per span / (½ρU²R)"


class LoadCurve:
    def __init__(self, workspace: Workspace, report_url: str) -> None:
        self._workspace = workspace
        link = f'<a href="{report_url}" target="_blank" rel="noopener noreferrer">Open the report</a>'
        self._link = Div(text=link, visible=False, styles={"font-size": "15px"}, **WIDE)
        self._curves = {
            "loads.csv": Curves("loads", ["Normal Cₙ", "Tangential Cₜ"]),
            MEAN_TABLE: Curves("film-loads", ["Films, Cₙ", "Films, Cₜ"]),
        }
        self._numbers = text(name="forces")
        self.layout = block(self._link, *(curves.plot for curves in self._curves.values()), self._numbers)

    def show(self) -> None:
        self._numbers.text, self._link.visible = "", self._workspace.report.is_file()
        for curves in self._curves.values():
            curves.plot.visible = False
        for name, curves in self._curves.items():
            if (path := self._workspace.report.with_name(name)).is_file():
                self._show_table(self._workspace.readable(path), curves)

    def _show_table(self, path: Path, curves: Curves) -> None:
        table = io.read_table(path)
        forces = [(table.numbers(name), table.numbers(f"{name}_uncertainty")) for name in PARTS]
        curves.show(table.numbers("station" if "station" in table else "azimuth"), forces, AXES)
        if "station" in table:
            lines = ["The last run gave, with one standard uncertainty:"]
            for at, (station, codes) in enumerate(zip(table.numbers("station"), table.texts("warnings"))):
                normal, tangential = (with_uncertainty(values[at], errors[at]) for values, errors in forces)
                stated = "no force" if normal == "none" else f"Cₙ = {normal}, Cₜ = {tangential}"
                lines.append(f"{station:g}°: {stated}" + (f". Warnings, see the report: {codes}" if codes else ""))
            self._numbers.text = as_text("\n".join(lines))
