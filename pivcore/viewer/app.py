"""The viewer's one web page, which is made anew for each browser tab."""

from pathlib import Path

import panel as pn
from bokeh.document import Document

from pivcore.velocimetry import PivSettings
from pivcore.viewer.campaign import CampaignPage
from pivcore.viewer.controls import Session, row, text
from pivcore.viewer.images import ImagesPage
from pivcore.viewer.results import ResultsPage
from pivcore.viewer.workspace import Workspace, as_text

CAMPAIGN, IMAGES, RESULTS = "Campaign", "Images", "Results"


def build_page(workspace: Workspace, document: Document) -> None:
    document.title = "pivcore"
    document.template_variables["dist_url"] = "static/extensions/panel/"  # Panel's styles come from this server too
    session = Session(workspace, document)
    pages: dict[str, CampaignPage | ImagesPage | ResultsPage] = {}
    if workspace.settings:
        pages[CAMPAIGN] = CampaignPage(session)
    with session.reporting():
        if sets := workspace.image_sets():
            settings = workspace.campaign().piv if workspace.settings else PivSettings()
            pages[IMAGES] = ImagesPage(session, sets, settings)
    pages[RESULTS] = results = ResultsPage(session)
    first = RESULTS if workspace.starts_at_fields() else next(iter(pages))
    chooser = pn.widgets.RadioButtonGroup(
        options=list(pages), value=first, color="primary", variant="outline", width=340, margin=(3, 8)
    )

    def arrange() -> None:
        for name, page in pages.items():
            page.layout.visible = name == chooser.value

    def turn() -> None:
        arrange()
        pages[chooser.value].enter()

    def open_results(folder: Path) -> None:
        chooser.value = RESULTS
        arrange()
        results.enter(folder)

    session.open_results = open_results
    session.watch(turn, chooser)
    arrange()
    saving = "" if workspace.output == workspace.folder else f"; files are saved in {workspace.output}"
    place = text(as_text(f"pivcore view of {workspace.folder}{saving}"), "place", color="#47525f", padding_top="7px")
    parts = row(chooser, place), session.layout, *(page.layout for page in pages.values())
    pn.Column(*parts, sizing_mode="stretch_both", margin=4).server_doc(document, title="pivcore", location=False)
    session.later(turn)
