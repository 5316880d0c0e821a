"""How long the viewer's server takes to answer a change on a 16-megapixel pair: picture, vectors and arrows.

Run it as `python benchmarks/viewer.py`. It needs the extra `view`, but no browser, whose drawing is not counted.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
from bokeh.document import Document
from scipy.ndimage import gaussian_filter

import pivcore
from pivcore.velocimetry import PivSettings
from pivcore.viewer.controls import Session
from pivcore.viewer.images import ImagesPage
from pivcore.viewer.workspace import Workspace

VIEWS = {
    "all of it": (0, 4872, 0, 3248),
    "1400 x 960 px": (900, 2300, 700, 1660),
    "400 x 275 px": (3000, 3400, 2000, 2275),
}


def settle(document: Document) -> None:
    """Do all that the page has put off."""
    while waiting := list(document.session_callbacks):
        waiting[0].callback()


def main() -> None:
    tile = gaussian_filter(8000.0 * (np.random.default_rng(0).random((812, 812)) < 0.04), 0.8, mode="wrap")
    a = np.tile(tile.astype("u2"), (4, 6))
    b = np.roll(a, (2, 5), axis=(0, 1))
    with tempfile.TemporaryDirectory() as folder:
        tifffile.imwrite(Path(folder, "1a.tif"), a)
        tifffile.imwrite(Path(folder, "1b.tif"), b)
        workspace, document = Workspace(Path(folder)), Document()
        page = ImagesPage(Session(workspace, document), workspace.image_sets(), PivSettings())
        page.enter()
        settle(document)
        for name, extent in list(VIEWS.items())[::-1]:
            wall, cpu = time.perf_counter(), time.process_time()
            page._canvas.look_at(extent)
            settle(document)
            wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
            print(f"{name} in view: {wall:.2f} s, {cpu:.2f} CPU s, {page._vectors.field.u.size} vectors")
    wall, cpu = time.perf_counter(), time.process_time()
    pivcore.piv(a, b)
    print(f"The whole pair, for comparison: {time.perf_counter() - wall:.2f} s, {time.process_time() - cpu:.2f} CPU s")


if __name__ == "__main__":
    main()
