"""The viewer in Chromium, used with the mouse and the keyboard."""

import re
import socket
import socketserver
import threading
from contextlib import suppress
from urllib.parse import urlsplit

import numpy as np
import pytest
import tifffile
from scipy.ndimage import gaussian_filter

import pivcore
from pivcore import Flag, analysis, io
from pivcore.campaign import read_campaign
from pivcore.campaign.demo import write_campaign

MARKUP = "<img src=x onerror=document.title='run'> $$x$$ &amp;"
# The blade's outline and the pictures, as the campaign's page has them.
PLACED = """() => {
    const sources = [...Bokeh.documents[0].all_models].filter(model => model.type == "ColumnDataSource");
    const blades = sources.find(source => source.data.xs?.[0]?.length > 20).data;
    const pictures = sources.find(source => source.data.image?.length).data;
    return [blades.xs, blades.ys, [...pictures.x], [...pictures.dw]];
}"""


def numbers(text):
    return [float(number) for number in re.findall(r"-?\d+\.?\d*(?:e-?\d+)?", text)]


def test_from_real_images_to_a_calibrated_vorticity_picture(view, shared, tmp_path, cli):
    """A mask is drawn where the automatic one leaves the flow alone, so only `pivcore piv --mask` can hide it."""
    user = view(shared / "data/images/cylinder_dark", tmp_path)
    user.text("counts", "measured")
    user.press("Mask")
    user.text("message", "Click each corner")
    user.click((100, 500), (300, 500), (200, 700), (100, 500))
    user.command("--mask")
    user.press("Scale")
    user.text("message", "two points")
    user.click((100, 100), (900, 100))
    user.type("Distance (mm)", 100)
    assert numbers(user.text("scale"))[0] == pytest.approx(8, rel=0.01)
    user.type("Time between", "1e-2")
    user.press("Compute")
    user.text("summary", "0.01 s")
    user.press("Compute all pairs")
    user.command("pivcore plot")

    field = pivcore.read_field(tmp_path / "piv_results/PIVlab_Karman_01.nc")
    x, y = (np.array([200, 200, 120]) - 511.5) / 8e3, (382 - np.array([570, 450, 680])) / 8e3
    flags = analysis.probe_points(field, np.column_stack([x, y]), ["flag"]).flag.values.tolist()
    assert flags == [Flag.MASKED, Flag.MEASURED, Flag.MEASURED]
    assert -0.03 < field.u.median() < -0.015

    user.choose("Quantity", "vorticity")
    user.type("Smooth", 1.5)
    user.command("vorticity --smooth")
    user.click((0.004, 0.0015))
    x, y, _, _, read, _ = numbers(user.text("reading", "1/s"))
    exact = analysis.probe_points(analysis.smooth(field, 1.5), (x, y), ["vorticity"]).vorticity.item()
    assert read == pytest.approx(exact, rel=1e-3)
    assert read > 3  # the vortex from the upper side, in a flow from the right
    user.press("Area")
    user.press("Circle")
    user.text("message", "centre")
    user.click((0.004, 0.0015), (0.011, 0.0015))
    mean, *_, loop = numbers(user.text("reading", "circulation").replace("m2", ""))
    assert loop == pytest.approx(mean * np.pi * 0.007**2, rel=0.1)
    user.page.get_by_text("Vortices", exact=True).click()
    command = user.command("vorticity --smooth 1.5 --vortices")
    assert cli(*command, "--dpi", 50).exit_code == 0
    assert (tmp_path / "figure.png").is_file()


@pytest.fixture
def forwarded():
    """Reach a viewer through a second port of this computer, as `ssh -L` does."""

    def copy(source, sink):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection(self.server.target) as far:
                threading.Thread(target=copy, args=(self.request, far), daemon=True).start()
                copy(far, self.request)

    def through(url):
        address = urlsplit(url)
        server.target = address.hostname, address.port
        return f"http://localhost:{server.server_address[1]}{address.path}"

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield through
        server.shutdown()


def test_pairs_settings_and_masks_through_a_forwarded_port(view, forwarded, tmp_path, cli):
    folder = tmp_path / MARKUP
    folder.mkdir()
    image = gaussian_filter(4000.0 * (np.random.default_rng(0).random((192, 256)) < 0.05), 0.8, mode="wrap")
    for number, shift in ((1, 3), (2, -4)):
        tifffile.imwrite(folder / f"{MARKUP}{number}a.tif", image.astype("u2"))
        tifffile.imwrite(folder / f"{MARKUP}{number}b.tif", np.roll(image, (1, shift), (0, 1)).astype("u2"))
    (folder / "mask.csv").write_text("mine")
    user = view(folder, through=forwarded)
    assert MARKUP in user.text("place")
    user.type("Windows", "32,x")
    user.text("message", "not a list of window sizes")
    user.type("Windows", "64,32")
    user.text("counts", "^165 vectors")
    user.type("Pair, of 2", 2)
    user.zoom(180, 60, 1)
    user.page.wait_for_timeout(1000)
    user.text("counts", "vectors")
    user.click((176, 64))
    x, y, u, _, v, *_ = numbers(user.text("vector"))
    assert (x, y, u, v) == pytest.approx((175.5, 63.5, -4, 1), abs=0.05)

    user.press("Mask")
    user.press("Rectangle")
    user.text("message", "opposite corners")
    user.click((165, 50), (200, 72))
    user.command("--mask")
    user.type("Mask file", "../mask.csv")
    user.press("Save the mask")
    user.text("message", "is not within")
    user.type("Mask file", "mask.csv")
    for answer, outcome in (("Keep", "Nothing was replaced"), ("Replace", "Saved")):
        assert (folder / "mask.csv").read_text() == "mine"
        user.press("Save the mask")
        user.text("message", "there already")
        user.press(answer)
        user.text("message", outcome)
    (corners,) = io.read_mask_polygons(folder / "mask.csv")
    np.testing.assert_allclose(corners, [(165, 50), (200, 50), (200, 72), (165, 72)], atol=0.6)
    assert cli(*user.command("--windows 64,32 --mask"), "-q").exit_code == 0
    flags = pivcore.read_field(folder / "piv_results/average.nc").flag
    assert flags.sel(x=[175.5, 191.5, 223.5], y=63.5).values.tolist() == [Flag.MASKED, Flag.MASKED, Flag.MEASURED]
    assert (user.page.title(), user.page.locator("img").count()) == ("pivcore", 0)
    assert [path.name for path in tmp_path.iterdir()] == [MARKUP]


def test_a_campaign_shows_its_views_and_blade_and_reads_its_settings_again(view, tmp_path):
    settings = write_campaign(tmp_path, stations=(90,), views=2, pixels=256, samples=1)
    campaign, user = read_campaign(settings), view(tmp_path)
    user.text("message", "pink blade")
    xs, ys, lefts, widths = user.page.evaluate(PLACED)
    upwind = np.argmin(np.mean(xs, axis=1))
    np.testing.assert_allclose(np.transpose([xs[upwind], ys[upwind]]), campaign.rotor.outline(90), atol=2e-3)
    centres = [x for x, _ in sorted({(recording.x, recording.y) for recording in campaign.recordings})]
    np.testing.assert_allclose(np.add(lefts, np.divide(widths, 2)), centres, atol=1e-6)
    settings.write_text(settings.read_text().replace("radius", "radios", 1))
    user.press("Read again")
    user.text("message", "Did you mean 'radius'")
