"""The viewer in Chromium, used with the mouse and the keyboard."""

import signal
import socket
import socketserver
import threading
from contextlib import suppress
from urllib.parse import urlsplit

import numpy as np
import pytest

import pivcore
from pivcore import Flag, analysis, io
from pivcore.campaign import read_campaign
from pivcore.campaign.demo import write_campaign
from pivcore.report.page import with_uncertainty
from tests.viewer.conftest import write_pairs
from tests.viewer.driver import numbers

MARKUP = "<img src=x onerror=document.title='run'> $$x$$ &amp;"
# The blade's outline and the pictures, as the campaign's page has them.
PLACED = """() => {
    const sources = [...Bokeh.documents[0].all_models].filter(model => model.type == "ColumnDataSource");
    const blades = sources.find(source => source.data.xs?.[0]?.length > 20).data;
    const pictures = sources.find(source => source.data.image?.length).data;
    return [blades.xs, blades.ys, [...pictures.x], [...pictures.dw]];
}"""


@pytest.mark.slow
def test_from_real_images_to_a_calibrated_vorticity_picture(view, shared, tmp_path):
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
    user.type("Pulse delay", "1e-2")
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


def test_from_davis_files_to_the_force_of_the_command_by_clicks_alone(view, shared, tmp_path, cli):
    folder = shared / "data/vectors/davis_airfoil"
    user = view(folder, tmp_path)
    user.press("Results")
    user.choose("Folder", "alpha05_avg")
    user.command("alpha05_avg")
    user.press("Force")
    user.press("Compute the force")
    shown = user.text("force")
    assert cli("loads", folder / "alpha05_avg", "-o", tmp_path / "typed.csv").exit_code == 0
    typed = io.read_table(tmp_path / "typed.csv")
    for name, words in (("fx", "Fx"), ("fy", "Fy"), ("lift", "Lift")):
        assert f"{words} = {with_uncertainty(*typed.numbers(name), *typed.numbers(f'{name}_uncertainty'))} N/m" in shown
    assert "1.2 kg/m3" in user.text("force-remarks", "the body is the blank")
    assert user.page.locator(".budget:visible").count() == 1


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="the run is held up by a signal")
def test_a_reload_in_the_middle_of_a_run_loses_nothing(view, tmp_path):
    user = view(write_pairs(tmp_path, [3, 3]))
    user.type("Interrogation", "64,32")
    user.press("Mask")
    user.press("Rectangle")
    user.text("message", "opposite corners")
    user.click((165, 50), (200, 72))
    user.press("Scale")
    user.text("message", "two points")
    user.click((20, 100), (220, 100))
    user.type("Distance", 100)
    user.type("Pulse delay", "1e-3")
    user.press("Compute")
    summary, command = user.text("summary", "0.001 s"), user.command("--mask.*--pulse-delay")
    user.press("Compute all pairs")
    user.text("message", "Working on piv_results")
    process = user.viewer.work.jobs["images"]._process
    process.send_signal(signal.SIGSTOP)
    try:
        user.page.reload()
        user.text("message", "Working on piv_results")
        assert (user.text("summary"), user.command()) == (summary, command)
        user.page.get_by_role("button", name="Stop").wait_for()
    finally:
        process.send_signal(signal.SIGCONT)
    user.command("pivcore plot")
    mean = pivcore.read_field(tmp_path / "piv_results/average.nc")
    assert (float(mean.u.median()), int((mean.flag == Flag.MASKED).sum())) == (pytest.approx(1.5, rel=0.02), 2)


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


@pytest.mark.slow
def test_pairs_settings_and_masks_through_a_forwarded_port(view, forwarded, tmp_path, cli):
    folder = write_pairs(tmp_path / MARKUP, [3, -4], MARKUP + "{}{}.tif")
    (folder / "mask.csv").write_text("mine")
    user = view(folder, through=forwarded)
    assert MARKUP in user.text("place")
    user.type("Interrogation", "32,x")
    user.text("message", "not a list of window sizes")
    user.type("Interrogation", "64,32")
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


@pytest.mark.slow
def test_a_campaign_shows_its_views_blade_forces_and_report(view, tmp_path):
    settings = write_campaign(tmp_path, stations=(90,), views=2, pixels=256, samples=1)
    forces = {
        name + end: [value] for name in ("normal", "tangential") for end, value in (("", 0.42), ("_uncertainty", 0.01))
    }
    io.write_table(tmp_path / "results/loads.csv", {"station": [90], **forces, "warnings": [""]})
    (tmp_path / "results/report.html").write_text("<script>document.write('origin ' + origin)</script>")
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
    user.text("forces", "90°: Cₙ = 0.420 ± 0.010")
    with user.page.context.expect_page() as report:
        user.page.get_by_role("link", name="Open the report").click()
    report.value.get_by_text("origin null").wait_for()
