"""The part of `pivcore calibrate` that is about two cameras."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pivcore.cli.calibrate_options import numbers, refuse_others
from pivcore.notes import assumption_block
from pivcore.paths import check_outputs

if TYPE_CHECKING:
    import numpy as np

    from pivcore.stereo import StereoCalibration

Result = tuple["StereoCalibration", list["np.ndarray"]]  # with a picture from each camera, or none
_PARTICLE_OPTIONS = {"particles", "pairing"}


def run(files: Sequence[Path], output: Path, force: bool, options: dict[str, Any]) -> None:
    """Calibrate from pictures or a table, or open a calibration; then find the sheet if there are particle images."""
    from pivcore.report import save_figure
    from pivcore.report.stereo import stereo_figure
    from pivcore.sources.calibration import write_calibration
    from pivcore.sources.stereo_pairs import particle_instants
    from pivcore.stereo import self_calibrate

    check = output.with_name(f"{output.stem}_check.png")
    check_outputs([output, check], inputs=files, force=force)
    if options["model"] in ("scale", "perspective", "lens"):
        raise click.UsageError(f"--model {options['model']} is for one camera. Use pinhole or polynomial.")
    if len(options["particles"]) > 2:
        raise click.UsageError("give --particles once for both cameras, or once for each. Put a pattern in quotes.")
    particles = _PARTICLE_OPTIONS if options["particles"] else set()
    instants = particle_instants(options["particles"], options["pairing"]) if particles else []
    if len(files) > 1:
        calibration, pictures = _from_plates(files, options, particles)
    elif files[0].suffix.lower() == ".json":
        calibration, pictures = _from_file(files[0], particles)
    else:
        calibration, pictures = _from_table(files[0], options, particles, instants)
    if instants:
        calibration, pictures = self_calibrate(calibration, instants), list(instants[0])
    write_calibration(calibration, output)
    save_figure(stereo_figure(calibration, pictures), check)
    lines = [*_summary(calibration), assumption_block(calibration.assumed), f"Wrote {output}. Look at {check}."]
    click.echo("\n".join(filter(None, lines)))


def _from_plates(files: Sequence[Path], options: dict[str, Any], particles: set[str]) -> Result:
    import numpy as np

    from pivcore.io import read_frame
    from pivcore.stereo import calibrate_stereo

    passed_on = {"target", "model", "second_turn", "second_mirrored"}
    used = {"pitch", "frame", "z", "level_step", "origin", "back_face", *passed_on}
    refuse_others(used | particles, "pictures from two cameras")
    if options["pitch"] is None:
        raise click.UsageError("give the plate's --pitch, in mm.")
    z = numbers(options["z"], "--z") if options["z"] else [0.0]
    if len(files) != 2 * len(z):
        raise click.UsageError(
            f"there are {len(files)} pictures for {len(z)} position(s) of the plate. Give the first camera's pictures, "
            "then the second camera's, and their positions like --z=-3,0,3."
        )
    pictures = [read_frame(file, options["frame"]) for file in files]
    calibration = calibrate_stereo(
        pictures[: len(z)],
        pictures[len(z) :],
        pitch_mm=options["pitch"],
        z_mm=z,
        level_step_mm=options["level_step"],
        origins=[numbers(text, "--origin", 2) for text in options["origin"]] or None,
        back_face_mm=options["back_face"],
        names=[str(file) for file in files],
        **{name: options[name] for name in passed_on},
    )
    return calibration, pictures[int(np.argmin(np.abs(z))) :: len(z)]


def _from_file(path: Path, particles: set[str]) -> Result:
    from pivcore.sources.calibration import read_calibration
    from pivcore.stereo import StereoCalibration

    refuse_others(particles, "a calibration file")
    calibration = read_calibration(path)
    if not (isinstance(calibration, StereoCalibration) and particles):
        raise ValueError(f"{path} is a calibration already. Only one of two cameras can be refined, with --particles.")
    return calibration, []


def _from_table(
    path: Path, options: dict[str, Any], particles: set[str], instants: Sequence[Sequence["np.ndarray"]]
) -> Result:
    from pivcore.sources.marks import read_marks
    from pivcore.stereo import calibrate_from_marks

    refuse_others({"model", "size"} | particles, "a table of marks")
    sizes = [re.fullmatch(r"(\d+)[xX](\d+)", text) for text in options["size"]]
    shapes = [(int(size[2]), int(size[1])) for size in sizes if size]
    if len(shapes) != len(sizes) or len(sizes) > 2 or not (sizes or instants):
        raise click.UsageError("a table of marks needs the pictures' --size, like 1280x1024: once, or for each camera.")
    shapes = shapes or [(frame.shape[0], frame.shape[1]) for frame in instants[0]]
    marks = read_marks(path)
    try:
        return calibrate_from_marks(marks, [shapes[0], shapes[-1]], model=options["model"]), []
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def _summary(calibration: "StereoCalibration") -> list[str]:
    import numpy as np

    left, right, bottom, top = 1e3 * np.array(calibration.extent)
    lines = [f"Target    {calibration.target}"]
    for number, camera in enumerate(calibration.cameras, 1):
        lines.append(f"Camera {number}  {camera.model}, {len(camera.marks)} marks, {camera.residual:.3f} px rms")
    lines += [
        f"Angle     {calibration.angle:.1f} degrees between the cameras",
        f"View      x {left:.0f} to {right:.0f} mm, y {bottom:.0f} to {top:.0f} mm",
        f"Scale     {calibration.pixels_per_mm:.2f} px/mm",
    ]
    if calibration.disparity is None:
        return [*lines, "Sheet     taken to be at z = 0; add --particles to find it"]
    height, (rise_x, rise_y) = 1e3 * calibration.sheet[0], np.degrees(np.arctan(calibration.sheet[1:]))
    return [
        *lines,
        f"Sheet     z = {height:+.3f} mm at the origin, rising {rise_x:+.2f} degrees along x and {rise_y:+.2f} along y",
        "Disparity {:.2f} px rms before, {:.2f} px after".format(*calibration.disparity),
    ]
