"""pivcore calibrate"""

from pathlib import Path

import click

from pivcore.cli.outputs import check_outputs


@click.command(short_help="Get the scale, rotation and distortion from a picture of a target.")
@click.argument("image", type=click.Path(path_type=Path))
@click.option(
    "--pitch",
    type=float,
    required=True,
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
    type=click.Choice(["auto", "scale", "perspective", "lens"]),
    default="auto",
    show_default=True,
    help="The mapping; 'auto' takes the simplest that fits as well as any.",
)
@click.option("--keep-image-axes", is_flag=True, help="Do not turn x and y to the target's rows: it lay askew.")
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
def command(
    image: Path, pitch: float, target: str, model: str, keep_image_axes: bool, frame: int, output: Path, force: bool
) -> None:
    """Calibrate a camera from IMAGE, a picture of a dot plate, a chequer board or millimetre paper in the light sheet.

    Name the file that it writes under [camera] in a campaign, or give it to 'pivcore piv'.
    """
    from pivcore.io import read_frame
    from pivcore.report import save_figure
    from pivcore.report.calibration import calibration_figure
    from pivcore.sources.calibration import write_calibration
    from pivcore.velocimetry.calibration import calibrate

    check = output.with_name(f"{output.stem}_check.png")
    picture = read_frame(image, frame)
    check_outputs([output, check], inputs=[image], force=force)
    try:
        result = calibrate(picture, pitch_mm=pitch, target=target, model=model, keep_image_axes=keep_image_axes)
    except ValueError as error:
        raise ValueError(f"{image}: {error}") from error
    write_calibration(result, output)
    save_figure(calibration_figure(picture, result), check)

    rows, cols = result.image_shape
    scale = result.pixels_per_mm
    click.echo(
        f"Target    {result.target}, {len(result.marks)} marks, pitch {pitch:g} mm\n"
        f"Scale     {scale:.4f} px/mm at the centre (a view of about {cols / scale:.0f} x {rows / scale:.0f} mm)\n"
        f"Rotation  {result.rotation:+.2f} degrees, counter-clockwise in the picture\n"
        f"Model     {result.model}\n"
        f"Residual  {result.residual:.3f} px rms\n"
        f"Wrote {output}. Look at {check}."
    )
