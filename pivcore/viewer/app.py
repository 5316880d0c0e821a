"""The viewer's one web page, which is made anew for each browser tab."""

from pathlib import Path

import panel as pn
from bokeh.document import Document

from pivcore.sources.settings_file import SETTINGS_NAME
from pivcore.velocimetry import PivSettings
from pivcore.viewer.campaign import CampaignPage
from pivcore.viewer.controls import STEP_LOOKS, Controls
from pivcore.viewer.images import ImagesPage
from pivcore.viewer.layout import SIDE_WIDTH, row, text
from pivcore.viewer.results import ResultsPage
from pivcore.viewer.session import Session
from pivcore.viewer.work import Work
from pivcore.viewer.workspace import as_text

IMAGES, RESULTS, CAMPAIGN = "Images", "Results", "Campaign"


class App:
    """The pages, and the buttons that turn them. `report_url` is where the server has a campaign's report."""

    def __init__(self, work: Work, report_url: str, document: Document) -> None:
        self.session = session = Session(work, document)
        workspace = work.workspace
        self._pages: dict[str, ImagesPage | ResultsPage | CampaignPage] = {}
        with session.reporting():  # a campaign that cannot be read has no images; its own page says why
            if sets := workspace.image_sets():
                settings = workspace.campaign().piv if workspace.settings else PivSettings()
                self._pages[IMAGES] = ImagesPage(session, sets, settings)
        with session.reporting():  # so that what is restored does not call back
            self._pages[RESULTS] = self._results = ResultsPage(session)
            self._pages[CAMPAIGN] = CampaignPage(session, report_url)
            first = CAMPAIGN if workspace.settings else next(iter(self._pages))
            first = RESULTS if workspace.starts_at_fields() else first
            looks = STEP_LOOKS | {"sizing_mode": "fixed", "width": SIDE_WIDTH - 30, "height": 32}
            self._chooser = Controls(session, "viewer").choice("page", [*self._pages], self._turn, value=first, **looks)
            if session.start:
                self._chooser.value = first
        session.open_results = self._open_results
        self._arrange()
        saving = "there" if workspace.output == workspace.folder else f"in {workspace.output}"
        words = f"pivcore view of {workspace.folder}. Files are saved {saving}, and your work in {SETTINGS_NAME}."
        if work.fault:
            words = f"Your work is lost when the viewer ends, since {work.fault}"
        place = text(as_text(words), "place", color="#8a1c1c" if work.fault else "#47525f", padding_top="7px")
        parts = row(self._chooser, place), session.layout, *(page.layout for page in self._pages.values())
        self.layout = pn.Column(*parts, sizing_mode="stretch_both", margin=4)
        session.later(self._begin)

    def _begin(self) -> None:
        with self.session.reporting():
            self._turn()
        for page in self._pages.values():
            page.command.find_again()

    def _arrange(self) -> None:
        for name, page in self._pages.items():
            page.layout.visible = name == self._chooser.value

    def _turn(self) -> None:
        self._arrange()
        self._pages[self._chooser.value].enter()

    def _open_results(self, folder: Path) -> None:
        self._chooser.value = RESULTS
        self._arrange()
        self._results.enter(folder)


def build_page(work: Work, report_url: str, document: Document) -> None:
    document.template_variables["dist_url"] = "static/extensions/panel/"  # Panel's styles come from this server too
    App(work, report_url, document).layout.server_doc(document, title="pivcore", location=False)
