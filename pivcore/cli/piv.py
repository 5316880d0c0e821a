"""`pivcore piv`."""

import re
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from pivcore.cli.running import EXIT_STATUS, compute_options, finish
from pivcore.cli.settings_file import settings_option

POSITIVE = click.FloatRange(min=0, min_open=True)


Size = int | tuple[int, int]
_SIZE = r"\d+(?:\s*[xX]\s*\d+)?"


def _size(text: str) -> Size:
    """Read 32 or 64x32. Sizes are typed as width x height, and the settings hold (rows, columns)."""
    width, *height = map(int, re.findall(r"\d+", text))
    return (height[0], width) if height else width


def _windows(_context: click.Context, _option: click.Parameter, text: str | None) -> tuple[Size, ...] | None:
    if text is not None and not re.fullmatch(rf"{_SIZE}([, ]+{_SIZE})*", text.strip()):
        raise click.BadParameter(f"'{text}' is not a list of sizes in px. Write it like 64,32,16 or 64x32,32x16.")
    return tuple(map(_size, re.findall(_SIZE, text))) if text else None


def _step(_context: click.Context, _option: click.Parameter, text: str | None) -> Size | None:
    if text is not None and not re.fullmatch(_SIZE, text.strip()):
        raise click.BadParameter(f"'{text}' is not a size in px. Write it like 8, or 16x8 for along x and along y.")
    return _size(text) if text else None


def _frames(_context: click.Context, _option: click.Parameter, text: str | None) -> tuple[int, int | None] | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"(\d*)[:-](\d*)", text.strip())):
        raise click.BadParameter(f"'{text}' is not a range of frames. Write it like 101:200, or 101: for all the rest.")
    return int(match[1] or 1), int(match[2]) if match[2] else None


def _roi(_context: click.Context, _option: click.Parameter, text: str | None) -> tuple[int, ...] | None:
    if text is not None and not re.fullmatch(r"\d+([, ]+\d+){3}", text.strip()):
        raise click.BadParameter(f"'{text}' is not a region. Write x, y, width and height in px, like 100,0,512,256.")
    return tuple(map(int, re.findall(r"\d+", text))) if text else None


@click.command("piv", epilog=EXIT_STATUS, short_help="Turn image pairs into vector fields and their average.")
@click.argument("images", nargs=-1, required=True)
@click.option(
    "-o",
    "--output",
    type=click.Path(path_type=Path),
    default="piv_results",
    show_default=True,
    help="A folder; or a file like field.nc, if there is only one result.",
)
@click.option(
    "--pairing",
    type=click.Choice(["auto", "ab", "consecutive", "sliding", "pages", "stacked", "first"]),
    default="auto",
    help="ab: 1a with 1b; consecutive: 1-2, 3-4; sliding: 1-2, 2-3; pages: two frames in each file; stacked: two "
    "frames one above the other; first: 1-2, 1-3. auto (the default) recognises ab and pages.",
)
@click.option("--lag", type=click.IntRange(min=1), metavar="K", help="Pair each frame n with frame n + K.")
@click.option("--frames", metavar="FIRST:LAST", callback=_frames, help="Use only these frames, counted from 1.")
@click.option(
    "--leave-out",
    metavar="NAME",
    multiple=True,
    help="Leave out the files of this name or quoted pattern, like '*plate*'. It may be given several times.",
)
@click.option(
    "--channel", metavar="NAME", help="The camera, channel or colour to use, like L, 2, blue, or L,blue for both."
)
@click.option("--dark-particles", is_flag=True, help="The particles are darker than their ground, as in a shadowgraph.")
@click.option(
    "--roi", metavar="X,Y,WIDTH,HEIGHT", callback=_roi, help="Region of interest, in px from the top left pixel."
)
@click.option(
    "--windows",
    metavar="64,32,16",
    callback=_windows,
    help="Interrogation window of each pass, px; 64x32 is 64 wide and 32 high.",
)
@click.option("--overlap", type=float, help="Overlap of the windows, as a fraction; 0.5 by default.")
@click.option("--step", metavar="PX", callback=_step, help="Vector spacing, like 8 or 16x8, in place of --overlap.")
@click.option(
    "--preset",
    type=click.Choice(["default", "fast", "fine"]),
    help="fast suits a first look at a long batch; fine resolves smaller eddies, and takes longer.",
)
@click.option(
    "--mask",
    metavar="FILE",
    help="An image that is black or transparent where to measure, a table of polygon corners x, y in px, or a PIVlab "
    "mask. A folder or a quoted glob gives one for each pair or for each frame.",
)
@click.option("--second", metavar="IMAGES", multiple=True, help="Stereo: the second camera's folder, or a quoted glob.")
@click.option("--second-mask", metavar="FILE", help="Stereo: the second camera's mask.")
@click.option(
    "--sheet-check/--no-sheet-check",
    default=True,
    help="Stereo: stop unless both cameras see the same particles (the default), or not.",
)
@click.option("--subtract-minimum", is_flag=True, help="Subtract each pixel's darkest value over the batch.")
@click.option("--background", metavar="FILE", help="Subtract this image, fitted to each frame's brightness and place.")
@click.option(
    "--sliding-background",
    type=int,
    metavar="PX",
    help="High-pass filter: the width of the local mean that is subtracted; 0 for none.",
)
@click.option("--blur", is_flag=True, help="Blur by a 3 x 3 Gaussian first; helps particles under 2 px.")
@click.option(
    "--auto-mask/--no-auto-mask",
    default=None,
    help="Automatic mask of bodies, shadows and reflections (on by default).",
)
@click.option(
    "--filter/--no-filter", default=None, help="Remove the measured noise from the vectors (the default), or not."
)
@click.option("--ensemble", is_flag=True, help="Ensemble correlation of all pairs into one field, for sparse seeding.")
@click.option("--average-only", is_flag=True, help="Write the average, but no field for each pair.")
@click.option("--keep-outliers", is_flag=True, help="Let repeated fields and outliers in time into the average.")
@click.option("--pixels-per-mm", "--scale", type=POSITIVE, metavar="X", help="Image scale, for results in m and m/s.")
@click.option(
    "--calibration", type=click.Path(exists=True, dir_okay=False), help="A file from 'pivcore calibrate', as the scale."
)
@click.option(
    "--pulse-delay",
    "--dt",
    type=POSITIVE,
    metavar="SECONDS",
    help="Pulse delay dt: the time from a pair's first frame to its second, in s.",
)
@click.option(
    "--time-from-film", is_flag=True, help="Take a video's frame rate for the real one, in place of --pulse-delay."
)
@click.option(
    "-f",
    "--format",
    type=click.Choice(["nc", "dat", "csv", "mat", "vtk"], case_sensitive=False),
    help="netCDF (the default), Tecplot, CSV, MATLAB or VTK.",
)
@click.option("--plot", is_flag=True, help="Also draw the first pair's vectors over its image, as a PNG file.")
@click.option("--force", is_flag=True, help="Replace files that pivcore did not write, or that were edited since.")
@settings_option
@compute_options
def command(images: Sequence[Any], output: Path, quiet: bool, **options: Any) -> None:
    """Turn image pairs into vector fields and their average.

    IMAGES are two files, a folder, globs, or files of several frames. Fields are in px unless a scale and the pulse
    delay are given. The same command resumes a batch that was interrupted.

    \b
    pivcore piv A.tif B.tif --plot
    pivcore piv run1/ -o fields/ --pixels-per-mm 12.4 --pulse-delay 80e-6
    pivcore piv left/ --second right/ --calibration stereo.json --pulse-delay 80e-6
    pivcore piv movie.cine --pairing sliding --average-only -o mean.dat
    """
    from pivcore.campaign import piv_batch
    from pivcore.sources.leaving_out import images_without
    from pivcore.stitching import CameraSettings
    from pivcore.velocimetry import PivSettings

    def given(*names: str) -> dict[str, Any]:
        return {name: value for name in names if (value := options.pop(name)) is not None}

    if patterns := options.pop("leave_out"):
        images, options["second"] = images_without([images, options["second"]], patterns)
    piv = given(*(setting.name for setting in fields(PivSettings) if setting.name in options))
    camera = given("pixels_per_mm", "calibration", "pulse_delay")
    if "overlap" in piv and "step" in piv:
        raise click.UsageError("--overlap and --step both set the distance between vectors. Give one of them.")
    if camera and len(camera.keys() - {"pulse_delay"}) != 1:
        raise click.UsageError("For m and m/s give --pulse-delay, and either --pixels-per-mm or --calibration.")
    options |= {"settings": PivSettings(**piv), "camera": CameraSettings(**camera) if camera else None}
    finish(lambda: piv_batch(images, output, progress=not quiet, **options))
