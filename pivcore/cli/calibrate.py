"""pivcore calibrate"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pivcore.cli import calibrate_stereo
from pivcore.cli.calibrate_options import numbers, refuse_others
from pivcore.notes import assumption_block
from pivcore.paths import check_outputs

if TYPE_CHECKING:
    import numpy as np

    from pivcore.velocimetry.calibration import Calibration

_NO_PICTURES = (".json", ".csv", ".tsv", ".txt", ".dat", ".xlsx")


@click.command(short_help="Calibrate one camera, or two for stereo, from pictures of a target.")
@click.argument("images", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--pitch",
    type=float,
    metavar="MM",
    help="Distance between dots along a row, side of a square, or distance between lines, in mm.",
)
@click.option(
    "--target",
    type=click.Choice(["auto", "dots", "staggered", "hexagonal", "chequer", "paper"]),
    default="auto",
    show_default=True,
    help="What the picture shows.",
)
@click.option(
    "--model",
    type=click.Choice(["auto", "scale", "perspective", "lens", "pinhole", "polynomial"]),
    default="auto",
    show_default=True,
    help="The mapping; 'auto' takes the simplest that fits as well as any. 'pinhole' is for two cameras.",
)
@click.option("--points", metavar="C1,R1,C2,R2", help="In place of a target: column and row of two points, in px.")
@click.option("--distance", type=float, metavar="MM", help="Distance between the two --points, in mm.")
@click.option("--along-x", is_flag=True, help="Let x run from the first of the --points to the second.")
@click.option(
    "--keep-image-axes",
    is_flag=True,
    help="Let x and y follow the picture, for a target that was not aligned with the flow.",
)
@click.option("--z", metavar="MM,MM,...", help="Stereo: the plate's positions, towards the cameras, like --z=-3,0,3.")
@click.option("--level-step", type=float, metavar="MM", help="Stereo: distance between a plate's two levels, in mm.")
@click.option(
    "--origin", metavar="COL,ROW", multiple=True, help="Stereo, without origin marks: one dot's place in each picture."
)
@click.option(
    "--back-face", type=float, metavar="MM", help="Stereo: camera 2 sees the plate's back, this far behind its front."
)
@click.option(
    "--second-turn",
    type=int,
    metavar="DEGREES",
    help="Stereo: the counter-clockwise turn that sets camera 2 upright.",
)
@click.option("--second-mirrored", is_flag=True, help="Stereo: one of the cameras looks through a mirror.")
@click.option("--size", metavar="WxH", multiple=True, help="Stereo: the pictures' size in px, for a table of marks.")
@click.option(
    "--particles",
    metavar="IMAGES",
    multiple=True,
    help="Stereo: particle images for self-calibration. A folder or quoted glob of both cameras, or one for each.",
)
@click.option("--pairing", default="auto", metavar="NAME", help="How the --particles form pairs, as in 'pivcore piv'.")
@click.option("--frame", type=click.IntRange(min=0), default=0, help="Frame of a stack, from 0.")
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    default="calibration.json",
    show_default=True,
    help="File to write. The check picture goes beside it, as NAME_check.png.",
)
@click.option("--force", is_flag=True, help="Overwrite existing files.")
def command(images: tuple[Path, ...], output: Path, force: bool, **options: Any) -> None:
    """Calibrate a camera from a picture of a dot plate, a chequer board or millimetre paper in the light sheet.

    A picture of a ruler will do with --points and --distance. For stereo, IMAGES are the first camera's pictures and
    then the second camera's; or a table of marks; or a stereo calibration to refine with --particles. Name the file
    that it writes under [camera] in a campaign, or give it to 'pivcore piv'.

    \b
    pivcore calibrate plate.tif --pitch 10
    pivcore calibrate left.tif right.tif --pitch 15 --level-step 3 --particles run1/
    pivcore calibrate left_?.tif right_?.tif --pitch 15 --z=-3,0,3
    """
    if len(images) > 1 or images[0].suffix.lower() in _NO_PICTURES:
        calibrate_stereo.run(images, output, force, options)
    else:
        _one_camera(images[0], output, force, options)


def _one_camera(image: Path, output: Path, force: bool, options: dict[str, Any]) -> None:
    from pivcore.io.images import open_stack, read_frames
    from pivcore.report import save_figure
    from pivcore.report.calibration import calibration_figure
    from pivcore.sources.calibration import write_calibration

    check = output.with_name(f"{output.stem}_check.png")
    (picture,) = read_frames(image, [options["frame"]])
    with open_stack(image) as stack:
        aspect = stack.pixel_aspect
    check_outputs([output, check], inputs=[image], force=force)
    try:
        result = _from_points(picture, aspect, options) if options["points"] else _from_target(picture, options)
    except ValueError as error:
        raise ValueError(f"{image}: {error}") from error
    write_calibration(result, output)
    save_figure(calibration_figure(picture, result), check)

    rows, cols = result.image_shape
    scale, pitch = result.pixels_per_mm, result.pitch_mm
    lines = [
        f"Target    {result.target}, {len(result.marks)} marks, pitch {pitch:g} mm ({pitch * scale:.1f} px)",
        f"Scale     {scale:.4f} px/mm at the centre (a view of about {cols / scale:.0f} x {rows / scale:.0f} mm)",
        f"Rotation  {result.rotation:+.2f} degrees, counter-clockwise in the picture",
        f"Model     {result.model}",
        f"Residual  {result.residual:.3f} px rms",
    ]
    if options["points"]:
        lines = [f"Points    {pitch:g} mm and {pitch * scale:.1f} px apart", *lines[1:3]]
    lines += [assumption_block(result.assumed), f"Wrote {output}. Look at {check}."]
    click.echo("\n".join(filter(None, lines)))


def _from_target(picture: "np.ndarray", options: dict[str, Any]) -> "Calibration":
    from pivcore.velocimetry.calibration import calibrate

    if options["pitch"] is None:
        raise click.UsageError("give the target's --pitch in mm, or two --points and their --distance.")
    names = {"target", "model", "keep_image_axes"}
    refuse_others({"pitch", "frame", *names}, "one picture of a target")
    return calibrate(picture, pitch_mm=options["pitch"], **{name: options[name] for name in names})


def _from_points(picture: "np.ndarray", pixel_aspect: float, options: dict[str, Any]) -> "Calibration":
    from pivcore.velocimetry.calibration import calibrate_from_points

    refuse_others({"points", "distance", "along_x", "frame"}, "--points")
    if options["distance"] is None:
        raise click.UsageError("--points needs their --distance, in mm.")
    points, (rows, cols) = numbers(options["points"], "--points", 4), picture.shape
    return calibrate_from_points(
        (rows, cols),
        points[:2],
        points[2:],
        distance_mm=options["distance"],
        along_x=options["along_x"],
        pixel_aspect=pixel_aspect,
    )
