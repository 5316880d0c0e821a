"""Every control of the viewer, driven without a browser. Each test must use all controls of the parts that it names."""

import json
import shutil
from functools import wraps

import numpy as np
import panel as pn
import pytest
import tifffile
from PIL import Image
from scipy.ndimage import gaussian_filter

import pivcore
from pivcore import Flag, io
from pivcore.campaign import read_calibration, read_campaign, write_calibration
from pivcore.campaign.demo import write_campaign
from pivcore.geometry.airfoil import naca_outline, place_airfoil
from pivcore.jobs.ledger import LAST_BATCH
from pivcore.report.page import with_uncertainty
from pivcore.stereo import calibrate_from_marks
from pivcore.stitching import View
from tests.analysis.flows import DELAY, PIXEL, X, Y, field_of, in_pixels, lamb_oseen
from tests.stereo.rig import CAMERAS
from tests.viewer.conftest import write_pairs
from tests.viewer.driver import numbers
from tests.viewer.hands import InThisProcess, label_of, walk

EXERCISED = set()


def exercises(*parts):
    EXERCISED.update(parts)

    def decorate(test):
        @wraps(test)
        def checked(**fixtures):
            test(**fixtures)
            assert fixtures["user"].unused(parts) == []

        return checked

    return decorate


def test_every_control_is_exercised_by_some_test(user, tmp_path):
    controls = user.open(write_pairs(tmp_path, [3])).controls()
    widgets = [each for each in walk(user.app.layout, hidden=True) if isinstance(each, pn.widgets.Widget)]
    assert len(widgets) == len(controls) > 100
    assert [label_of(each) for each in widgets if controls.get(id(each), [None])[0] not in EXERCISED] == []
    assert {part for part, _ in controls.values()} == EXERCISED
    assert sorted(path.name for path in tmp_path.iterdir()) == ["1a.tif", "1b.tif"]  # looking writes nothing


def measured(user, x=128, y=96):
    return numbers(user.click((x, y)).text("vector"))[2:6:2]


@exercises("images", "frames", "vectors", "steps of images")
def test_choosing_frames_and_settings(user, tmp_path, cli):
    glare = gaussian_filter(40_000.0 * (np.random.default_rng(9).random((192, 256)) < 0.05), 0.8).astype("u2")
    run = write_pairs(tmp_path / "a_run", [3, 4, 5, 6, 7, 2], glare=glare)
    tifffile.imwrite(run / "glare.tif", glare)
    cameras = write_pairs(write_pairs(tmp_path / "b_cameras", [3, 3], "cam1_{}{}.tif"), [-2, -2], "cam2_{}{}.tif")
    write_pairs(cameras, [0], "cam1_plate_{}{}.tif")
    user.open(tmp_path).set("Interrogation", "64,32").set("Overlap", 0.25).press(
        "Blur", "Fast", "Filter", "Measure all"
    )
    assert user.press("Automatic mask").text("counts").startswith("70 vectors")
    assert "--windows 64,32 --overlap 0.25" in user.command
    assert {"--blur", "--no-filter", "--no-auto-mask", "fast"} <= set(user.command.split())
    assert measured(user) == pytest.approx([0, 0], abs=0.3)  # the glare stands still
    for background in ("(the minimum of the series)", "a_run/glare.tif"):
        user.press("Frames").set("Subtract", background).press("Vectors")
        assert measured(user) == pytest.approx([3, 1], abs=0.2)
    user.press("Frames").set("First frame", 3).set("Last frame", 8).set("Pair,", 2)
    assert (user.press("Second").canvas.title.text, user.control("Pair,").label) == ("3b.tif", "Pair, of 3")
    user.press("Leave out this pair").set("Last frame", 6)
    usual = user.drawn("image")[0]["image"][0].mean()
    assert user.set("Contrast", "Highest").drawn("image")[0]["image"][0].mean() > 1.5 * usual
    user.click((10, 10)).press("Undo").click((10, 10), (90, 90)).press("Clear").click((63.5, 31.5), (300, 159.5))
    assert "--leave-out 3a.tif --leave-out 3b.tif --frames 3:6 --roi 64,32,192,128" in user.command
    assert measured(user.press("Vectors")) == pytest.approx([6, 1], abs=0.2)
    preview = user.text("counts")
    assert cli("piv", "--settings", "pivcore-view.json", "-q").exit_code == 0
    series = pivcore.open_series("piv_results/a_run")
    assert series.u.median(["x", "y"]).values == pytest.approx([4, 6], abs=0.1)
    assert preview.startswith(f"{series.u[0].size} vectors")
    assert "--dark-particles" in user.press("Frames", "The particles are dark").command

    # A folder that cannot be paired shows nothing of the last one, and each keeps its own choices.
    user.press("Compute").set("Images", "b_cameras")
    assert "different cameras" in user.message
    assert (user.command, user.text("summary"), user.control("Pair").label) == ("", "", "Pair")
    assert "cam" in user.canvas.title.text
    assert "Files left out: 2 (*plate*)" in user.set("Camera", 2).text("summary")
    assert user.set("Pair the frames", "sliding").control("Pair,").label == "Pair, of 3"
    assert user.press("Frames").set("Leave out files", "*plat").message.startswith("Error: no image is named like")
    user.set("Leave out files", "*plate*").set("Pair the frames", "ab")

    stereo = calibrate_from_marks([camera.marks() for camera in CAMERAS], [camera.shape for camera in CAMERAS])
    write_calibration(stereo, tmp_path / "calibration.json")
    assert "--channel 2,1 " in user.press("Scale", "File or stereo").command
    assert "--second a_run " in user.set("Second camera", "a_run").command
    assert "--roi 64,32,192,128" in user.set("Images", "a_run").command
    user.canvas.x_range.update(start=0, end=10)
    assert user.press("Show all").canvas.x_range.end > 255


def dots(angle):
    """A plate with a dot every 20 px, whose rows rise by `angle` degrees."""
    z = (np.arange(256) - 128 - 1j * (np.arange(192)[:, None] - 96)) * np.exp(-1j * np.radians(angle))
    distance = np.hypot((z.real + 10) % 20 - 10, (z.imag + 10) % 20 - 10)
    return (200 + 3000 * np.clip(4.5 - distance, 0, 1)).astype("u2")


@exercises("image mask", "scale", "image outline", "computing", "files", "job of images", "viewer")
def test_from_images_to_fields_with_the_body_in_its_place(user, tmp_path, monkeypatch):
    tifffile.imwrite(write_pairs(tmp_path, [4, 4]) / "cal.tif", dots(3))
    (tmp_path / "mine.csv").write_text("x,y\n150,40\n210,40\n210,90\n")
    user.open(tmp_path).set("Interrogation", "64,32").press("Mask").set("Mask file", "mine.csv").press(
        "Open it", "Clear"
    )
    user.click((9, 9)).press("Undo", "Circle").click((180, 60), (200, 60)).press("Save the mask", "Keep")
    assert len(io.read_mask_polygons("mine.csv")[0]) == 3
    user.press("Save the mask", "Replace")
    np.testing.assert_allclose(io.read_mask_polygons("mine.csv")[0].mean(axis=0), (180, 60), atol=0.01)

    assert user.press("Scale").click((20, 20), (220, 20)).set("Distance", "50,0").text("scale") == "4 pixels per mm"
    assert "--pixels-per-mm 3 " in user.press("Number").set("Pixels per mm", 3).command
    assert numbers(user.press("Target").set("Picture", "cal.tif").set("Pitch", 10).text("scale"))[0] == pytest.approx(
        2, rel=1e-3
    )
    assert "3.0" in user.text("scale-remarks")
    user.press("Keep the image's axes").set("Scale file", "scale.json").press("Save the scale")
    assert user.command == "calibrate cal.tif --pitch 10 --keep-image-axes -o scale.json"
    assert read_calibration("scale.json").rotation == pytest.approx(0, abs=0.01)
    assert "pulse delay is still missing" in user.press("Compute").message
    assert "no number" in user.press("Scale").set("Pulse delay", "1 ms").message
    user.set("Pulse delay", "1e-3")

    user.press("Outline").click((9, 9)).press("Undo", "Rectangle").click((9, 9), (50, 50)).press("Clear")
    user.press("Take the mask's first shape").set("Outline file", "body.csv").press("Save the outline")
    np.testing.assert_allclose(io.read_outlines("body.csv")[0].mean(axis=0), (0.02625, 0.01775), atol=2e-5)
    user.press("Airfoil").set("NACA", "NACA4412").click((100, 80), (160, 100))
    assert [user.control(label).value for label in ("Chord", "Nose up")] == ["63.25", "18.4"]
    user.set("Nose x", 127.5).set("Nose y", 95.5).set("Chord", 100).set("Nose up", 10).press("Upside down")
    exact = place_airfoil(naca_outline("NACA4412")[::-1] * [1, -1], chord=0.05, nose=(0, 0), angle=10)

    monkeypatch.setattr(InThisProcess, "held", True)
    user.press("Compute").set("Folder for the fields", "fields").press("Compute all pairs", "Compute all pairs")
    assert "still running" in user.message
    assert user.press("Stop").message.startswith("Stopped. What is done is kept")
    monkeypatch.setattr(InThisProcess, "held", False)
    assert user.press("Compute all pairs").command.startswith("plot fields --quantity speed --outline forces/fields/")
    mean = pivcore.read_field("fields/average.nc")
    assert (float(mean.u.median()), float(mean.v.median())) == pytest.approx((2, -0.5), abs=0.02)
    assert mean.flag.sel(x=0.026, y=0.018, method="nearest") == Flag.MASKED
    (body,) = user.drawn("xs")
    np.testing.assert_allclose(np.transpose([body["xs"][0], body["ys"][0]]), exact, atol=3e-5)
    assert "fields is there already" in user.press("Images", "Compute all pairs").message
    record = tmp_path / "fields" / LAST_BATCH
    record.write_text(json.dumps(json.loads(record.read_text()) | {"finished": False}))
    assert user.press("Compute all pairs").command.startswith("plot")  # a batch that was cut short goes on unasked


@pytest.fixture
def vortex(tmp_path):
    """A vortex that a stream of 5 m/s carries along, in px; and a table that states no units."""
    for number in range(4):
        field = field_of(5, lamb_oseen(centre=-0.02 + 0.01 * number), x=X[::2], y=Y[::2])
        pivcore.write_field(in_pixels(field), tmp_path / f"run/{number}.nc")
    (tmp_path / "table").mkdir()
    (tmp_path / "table/a.csv").write_text(
        "x,y,u,v\n" + "".join(f"{x},{y},3000,4000\n" for x in range(4) for y in range(4))
    )
    return tmp_path


@exercises("results", "fields", "map", "probe", "saving", "steps of results")
def test_maps_probes_and_figures(user, vortex):
    user.open(vortex).set("Folder", "table").press("Units").set("Unit of x", "mm").set("Unit of u", "mm/s")
    assert "speed = 5 m/s" in user.press("Map").click((0.001, 0.001)).text("reading")
    assert user.set("Folder", "run").press("Units").set("Pixels per mm", 1e-3 / PIXEL).command == ""
    user.set("Pulse delay", DELAY).set("Time from", 0.002).press("Map")
    assert "Assumed: the size of the images is not stated" in user.text("remarks")
    user.set("Field, of 4", 3).set("Quantity", "vorticity").set("Smooth", 0.5).set("Colours from", -900)
    user.set("Colours to", 900).set("Colour map", "gray").press("Arrows", "Streamlines", "Vortices")
    mapper = user.canvas.right[0].color_mapper
    assert (mapper.low, mapper.palette[0], user.drawn("x0")) == (-900, "#000000", [])
    streamlines, core = user.drawn("xs")
    assert len(streamlines["xs"]) > 10
    assert (np.mean(core["xs"]), np.mean(core["ys"])) == pytest.approx((0, 0), abs=3e-4)
    assert "--limits -900,900 --colormap gray --streamlines --vortices --index 2 " in user.command
    user.press("Streamlines", "Vortices").set("Width", 70).set("Figure", "a.png").press("Save")
    assert Image.open("a.png").width == 826

    user.press("Probe", "Line").click((-0.03, 0), (0.03, 0))
    (profile,) = user.chart("profile")
    assert profile["x"][profile["y"].argmax()] == pytest.approx(0.03)
    user.press("Area").click((0.04, 0.04)).press("Undo").click((0.04, 0.04)).press("Clear", "Circle").click(
        (0, 0), (0.03, 0)
    )
    mean, *_, loop = numbers(user.text("reading").replace("m2", ""))
    assert (loop, mean * np.pi * 0.03**2) == pytest.approx((0.3, 0.3), rel=0.05)
    assert " --area 0,0,0.03 " in user.set("Figure", "a.csv").press("Save").command
    assert io.read_table("a.csv").numbers("vorticity")[0] == pytest.approx(mean, rel=1e-3)
    user.press("Mean", "Point").click((0, 0)).press("Save", "Replace")
    assert io.read_table("a.csv").numbers("vorticity").argmax() == 2
    assert "too few for a spectrum" in user.press("Save its spectrum too", "Save", "Replace").message

    user.press("Units").set("Time from", "").set("File", "3.nc")
    assert user.command.startswith("plot run/3.nc")
    user.canvas.x_range.update(start=0, end=0.01)
    assert "--region 0," in user.press("Map").command
    assert "--region" not in user.press("Show all").command


@exercises("mask", "outline", "body", "force", "job of results")
def test_the_force_on_a_body_in_fields_that_are_in_pixels(user, tmp_path, monkeypatch):
    """A cylinder of radius 0.01 m with a circulation of 0.05 m2/s in water at 1 m/s, and a patch of false vectors."""

    def flow(z):
        wrong = abs(z - 0.022 - 0.012j) < 0.004
        return np.conj(1 - 1e-4 / (z + 1e-9) ** 2 + 0.05j / (2 * np.pi * (z + 1e-9))) + 3 * wrong

    for number in range(3):
        field = field_of(flow, x=X[::2], y=Y[::2], hidden=lambda z: abs(z) < 0.01)
        pivcore.write_field(in_pixels(field), tmp_path / f"run/{number}.nc")
    user.open(tmp_path).set("File", "0.nc")
    assert "needs fields in m" in user.press("Force", "Compute the force").message
    user.press("Units").set("Pixels per mm", 1e-3 / PIXEL).set("Pulse delay", DELAY)
    user.press("Mask").click((0, 0)).press("Undo", "Rectangle").click((0, 0), (0.01, 0.01)).press("Clear")
    user.click((0.017, 0.007), (0.027, 0.017)).set("Folder for the mask", "body")
    user.press("Outline", "Airfoil").set("NACA", "NACA2412").click((-0.01, 0), (0.01, 0))
    user.set("Nose x", -0.02).set("Nose y", 0.001).set("Chord", 0.04).set("Nose up", 5)
    assert "--airfoil NACA2412 --chord 0.04 --nose -0.02 0.001 --angle 5 --mask body/mask.csv" in user.command
    assert "--outline body/outline.csv" in user.press("Upside down").command
    assert "There is no file" in user.press("File").message
    user.press("Trace").click((0, 0)).press("Undo").click((0, 0)).press("Clear", "Circle").click((0, 0), (0.01, 0))

    assert user.press("Force").set("Density", 5).control("Fluid").value == "Other"
    user.set("Viscosity", 0).set("Fluid", "Water")
    assert "need both" in user.set("Free stream", 1).message
    user.set("Length c", 0.02).press("Compute the force")
    result = io.read_dataset("body/forces.nc")
    assert float(result.fy) == pytest.approx(998.2 * 0.05, rel=0.02)
    assert float(result.cy) == pytest.approx(5, rel=0.02)
    stated = f"Fy = {with_uncertainty(float(result.fy), float(result.fy_uncertainty))} N/m"
    assert stated in user.text("force")
    assert "998.2 kg/m3" in user.text("force-remarks")
    np.testing.assert_allclose(user.chart("budget")[1]["right"], result.budget.sel(component="y"))
    np.testing.assert_array_equal(user.drawn("image")[1]["image"][0], result.band_weight)
    assert user.set("Fluid", "Air").text("force") == ""  # it is no longer the force of what is set
    user.set("Fluid", "Water")
    assert stated in user.open(tmp_path).text("force")
    user.press("Outline", "File").set("Outline file", "body/outline.csv")

    user.set("File", "(all, as a series)").press("Units").set("Time from", 0.001).press("Force")
    assert "--time-step" not in user.press("Take the series").command
    monkeypatch.setattr(InThisProcess, "held", True)
    assert user.press("Take the series", "Compute the force", "Stop").message == "Stopped."
    monkeypatch.setattr(InThisProcess, "held", False)
    np.testing.assert_allclose(user.press("Compute the force").chart("history")[1]["y"], [998.2 * 0.05] * 3, rtol=0.03)


@exercises("campaign", "new campaign", "job of campaign")
def test_starting_a_campaign_placing_its_blade_and_running_it(user, tmp_path, monkeypatch):
    made = write_campaign(tmp_path / "made", stations=(90, 270), views=1, pixels=192, samples=1, faults=False)
    folder = shutil.copytree(made.parent, tmp_path / "new", ignore=shutil.ignore_patterns("*.toml", "*.csv"))
    user.open(folder).press("Campaign").set("Names of", "../made/station_{station}/view_1/phase_{phase}")
    assert "leads out of" in user.press("Start the campaign").message
    user.set("Names of", "station_{station}/view_{view}/phase_{phase}").set("Azimuth between", 2).press(
        "Start the campaign"
    )
    assert io.read_table(folder / "recordings.csv").numbers("azimuth").tolist() == [88, 90, 92, 268, 270, 272]
    shutil.copy(made, folder)
    lines = made.with_name("recordings.csv").read_text().replace(",", ";").splitlines()
    (folder / "recordings.csv").write_text("\n".join(["# Monday", *lines]))
    user.press("Read again").set("Station", "270").set("Phase", "3")
    user.set("View", "station_270_view_1_phase_3").press("Place the blade by hand")
    campaign = read_campaign(folder)
    recording, outline = campaign.recordings[-1], campaign.rotor.outline(campaign.recordings[-1].azimuth)
    tail, nose = outline[outline[:, 1].argmin()], outline[outline[:, 1].argmax()]
    assert "swapped" in user.click(tail, nose).message
    assert "is entered" in user.click(nose, tail).press("Replace").message
    view = View(campaign.camera, (recording.x, recording.y), (192, 192))
    *others, placed = read_campaign(folder).recordings
    np.testing.assert_allclose([placed.nose, placed.tail], [view.to_pixel(*nose), view.to_pixel(*tail)], atol=0.6)
    assert others == list(campaign.recordings[:-1])
    assert (folder / "recordings.csv").read_text().startswith(f"# Monday\n{lines[0]};nose_x;")
    assert np.mean(user.press("Show all").canvas.x_range.start) < recording.x

    monkeypatch.setattr(InThisProcess, "held", True)
    assert user.press("Check the settings").command == "run new/campaign.toml --check"
    assert user.press("Stop").message.startswith("Stopped.")
    (folder / "results").mkdir()
    (folder / "results/half_done.nc").touch()
    assert user.press("Run the campaign").message == "Working on results …"
    user.reload()
    forces = {"normal": [0.4, np.nan], "tangential": [-0.1, np.nan]}
    forces |= {f"{name}_uncertainty": [0.01, np.nan] for name in forces}
    io.write_table(folder / "results/loads.csv", {"station": [90, 270], **forces, "warnings": ["", "rotor_speed"]})
    job = user.work.jobs["campaign"]
    job._log.write_text("Warning: rotor_speed: the force is withheld.")
    job._process._status = 3
    user.wait()
    assert "the force is withheld" in user.message
    assert "270°: no force" in user.text("forces")
    assert user.chart("loads")[0]["high"][0] == pytest.approx(0.42)
