"""PIV of a batch of pairs into a folder: a field for each pair, and their average."""

import math
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from pivcore import io, velocimetry
from pivcore.batch.inputs import PathLike, Stereo, choose_frames, gather_inputs, set_clock
from pivcore.batch.jobs import Recipe
from pivcore.batch.schedule import Batch, Outputs
from pivcore.checks import suggestion
from pivcore.io.files import PARTIAL, replace_file
from pivcore.jobs.folder import open_folder
from pivcore.jobs.ledger import PRIVATE
from pivcore.jobs.progress import Display
from pivcore.jobs.summary import Summary
from pivcore.jobs.workers import check_options, open_workers
from pivcore.paths import check_outputs
from pivcore.sources.calibration import for_pixels_of, stereo_calibration, with_calibration
from pivcore.sources.pairing import WITH_FIRST
from pivcore.sources.provenance import camera_attrs
from pivcore.stitching import CameraSettings, View
from pivcore.velocimetry.plan import final_grid

FORMATS = ("nc", "dat", "csv", "mat", "vtk")


def piv_batch(
    images: PathLike | Sequence[PathLike],
    output: PathLike,
    *,
    settings: velocimetry.PivSettings | None = None,
    pairing: str = "auto",
    lag: int | None = None,
    frames: tuple[int, int | None] | None = None,
    channel: str | int | None = None,
    dark_particles: bool = False,
    time_from_film: bool = False,
    roi: tuple[int, int, int, int] | None = None,
    mask: PathLike | None = None,
    second: PathLike | Sequence[PathLike] | None = None,
    second_mask: PathLike | None = None,
    sheet_check: bool = True,
    background: PathLike | None = None,
    keep_outliers: bool = False,
    ensemble: bool = False,
    average_only: bool = False,
    camera: CameraSettings | None = None,
    format: str | None = None,
    plot: bool = False,
    backend: str = "auto",
    scheduler: str | None = None,
    workers: int | None = None,
    force: bool = False,
    progress: bool = False,
) -> Summary:
    """Correlate image pairs, and write each pair's field and their average. The same call resumes.

    Parameters
    ----------
    images : path or list of paths
        Files, folders or globs.
    output : path
        A folder; or a file like ``field.nc`` if there is one result (one pair, `ensemble` or `average_only`).
    settings : PivSettings, optional
        Its `subtract_minimum` takes the minimum of up to 100 pairs spread over the batch.
    pairing : {"auto", "ab", "consecutive", "sliding", "pages", "stacked", "first"}
        Which frames make a pair. "auto" recognises names like 1a and 1b, and files of two frames. "first" pairs
        every frame with the first one.
    lag : int, optional
        Pair each frame n with frame n + `lag`. A pulse delay is then the time over all `lag` steps.
    frames : (first, last), optional
        Use only these frames, counted from 1 in their order, both included. `last` may be None.
    channel : str or int, optional
        The camera or channel to use, like "L" or 2, where the files hold several. "all" takes them as one.
        "red", "green" or "blue" takes that plane of colour images, also after a camera: "L,green".
    dark_particles : bool
        The particles are darker than their ground. Frames and background are turned into their negatives.
    time_from_film : bool
        Take a video's rate for the real one, in place of a pulse delay. That of a cine or a Photron recording is
        taken unasked if the pairing is "sliding". The fields of a film whose speed is known have a ``time`` in s.
    roi : (x, y, width, height), optional
        Measure only this region, in px from the top left pixel. The fields keep the whole frame's coordinates.
    mask : path, optional
        An image (black or transparent is measured), a table of polygons or a PIVlab mask. Such a file, a folder or
        a glob may hold one mask for each pair or for each frame.
    second, second_mask : path, optional
        With a stereo calibration: the second camera's images and its mask. Without `second`, `images` must hold
        both cameras; they are taken in the order of their names, or of a `channel` like "R,L".
    sheet_check : bool
        In stereo, stop unless both cameras see the same particles in the first pairs.
    background : path, optional
        An image without particles, or a file of two for the first and the second frames. It is fitted to each
        frame's brightness and position, and subtracted.
    keep_outliers : bool
        Let repeated fields and outliers in time into the average. Failed pairs always stay out.
    ensemble : bool
        Write one field from the summed correlations of all pairs.
    average_only : bool
        Write no fields of single pairs.
    camera : CameraSettings, optional
        Scale and pulse delay. With it, fields are in m and m/s from the image centre, y up; else in px. With a
        stereo calibration they have a ``w`` too, and start from the plate's origin.
    format : {"nc", "dat", "csv", "mat", "vtk"}, optional
        The format of the fields. By default it is netCDF, or that of the suffix of `output`.
    plot : bool
        Also draw the first pair's field (or the ensemble's) over its image, as PNG.
    backend : {"auto", "cuda", "cpu", "numpy"}
        "auto" takes the GPUs if there are any.
    scheduler : str, optional
        The address or the scheduler file of a Dask cluster to run on.
    workers : int, optional
        The number of processes on this machine. By default one, or with GPUs as many as cores and memory allow.
    force : bool
        Replace files that pivcore did not write, or that were edited since. Images and masks never are.
    progress : bool
        Show messages and progress on standard error.

    Returns
    -------
    Summary
        How many pairs were computed and reused, which were skipped and why, and the warnings. The fields are in
        `output`, on (y, x): one for each pair, and ``average`` or ``ensemble``.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np, tifffile
    >>> from scipy.ndimage import gaussian_filter
    >>> import pivcore
    >>> from pivcore.campaign import piv_batch
    >>> image = gaussian_filter(1000.0 * (np.random.default_rng(0).random((96, 96)) < 0.05), 0.8).astype("u2")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     tifffile.imwrite(f"{folder}/1a.tif", image)
    ...     tifffile.imwrite(f"{folder}/1b.tif", np.roll(image, 3, axis=1))
    ...     summary = piv_batch(folder, f"{folder}/field.nc", backend="numpy")
    ...     field = pivcore.read_field(summary.output)
    >>> summary.computed["pairs"], round(float(field.u.median()), 1), field.u.units
    (1, 3.0, 'px')
    """
    check_options(backend, scheduler, workers)
    output, display = Path(output), Display(progress)
    suffix = output.suffix.lower()[1:]
    to_file = suffix in FORMATS and not output.is_dir()
    if output.suffix.lower() in (*io.IMAGE_SUFFIXES, *io.FIELD_SUFFIXES) and not (to_file or output.exists()):
        raise ValueError(f"Fields cannot be written as {output}. Name a folder, or a file in .{', .'.join(FORMATS)}.")
    if format not in (None, *FORMATS):
        raise ValueError(f"format={format!r} is unknown. {suggestion(str(format), FORMATS)}")
    if to_file and format not in (None, suffix):
        raise ValueError(f"{output} does not go with the format '{format}'. Leave the format out.")
    if camera:
        camera = with_calibration(camera)
        replace(camera, pulse_delay=1.0).check_for_pixels()  # a film may state the pulse delay
    settings = settings or velocimetry.PivSettings()
    pairing, selection = choose_frames(pairing, lag, frames, channel)
    selection = replace(selection, dark_particles=dark_particles)
    if background and settings.subtract_minimum:
        raise ValueError("--background and --subtract-minimum both give the image to subtract. Use one of them.")
    if camera and pairing == WITH_FIRST:
        raise ValueError("Pairs with the first frame have no common pulse delay. Leave out the scale and the delay.")
    if keep_outliers and ensemble:
        raise ValueError("--keep-outliers is about an average of fields, and --ensemble makes none. Leave one out.")
    calibration = stereo_calibration(camera)
    if (second or second_mask or not sheet_check) and not calibration:
        raise ValueError("A second camera needs a stereo --calibration. Make one with 'pivcore calibrate'.")
    if calibration and (roi or background):
        raise ValueError("--roi and --background are for one camera. In stereo, use --mask and --subtract-minimum.")
    stereo = Stereo(calibration, second, second_mask, sheet_check) if calibration else None
    inputs = gather_inputs(
        images, pairing, selection, display, mask=mask, background=background, roi=roi, stereo=stereo
    )
    pairs, region = inputs.pairs, inputs.region
    final_grid((region.height, region.width), settings)  # refuses frames that are smaller than the windows
    camera = set_clock(pairs, camera, selection.lag, from_film=time_from_film)
    chosen = {"lag": lag, "background": background and str(inputs.background), "colour": pairs.treatment.colour}
    chosen |= {"roi": None if roi is None else ",".join(map(str, region)), "dark_particles": int(dark_particles)}
    attrs = camera_attrs(camera, pairs.shape) | {name: value for name, value in chosen.items() if value}
    camera = camera and for_pixels_of(pairs, camera)
    view = View(camera, image_shape=pairs.shape) if camera and not stereo else None
    pairs.assumed += getattr(getattr(camera, "mapping", None), "assumed", ())
    single = len(pairs) == 1
    plan = Outputs(
        suffix=suffix if to_file else format or "nc",
        fields=not ensemble and (single or not average_only),
        mean="ensemble" if ensemble else None if single else "average",
        plot=plot,
        force=force,
    )

    def fill(root: Path) -> tuple[Summary, list[str]]:
        with open_folder(root, display.tell) as folder:
            recipe = Recipe(
                settings=settings,
                view=view,
                region=region,
                staging=folder.staging,
                origin=inputs.origin(folder.root),
                attrs=attrs,
                keep_outliers=keep_outliers or pairing == WITH_FIRST,  # such fields are no samples of one flow
                background=inputs.background,
                stereo=camera if stereo else None,
            )
            batch = Batch(inputs, plan, recipe, folder, display)
            jobs = batch.jobs()
            if jobs and not force:
                batch.protect_other_batches()
            if jobs:
                batch.record(finished=False)
            with open_workers(
                backend,
                scheduler=scheduler,
                workers=workers,
                folder=folder.root,
                heavy_jobs=len(jobs),
                tell=display.tell,
                pixels=math.prod(pairs.shape),
            ) as pool:
                batch.compute(jobs, pool)
            batch.conclude()
            return batch.summary, [name for name in folder.names() if not name.startswith(PRIVATE)]

    if not to_file:
        return fill(output)[0]
    if plan.fields and not single:
        raise ValueError(
            f"{output} is one file, but there are {len(pairs)} pairs. Name a folder, or add --average-only."
        )
    written = [output, output.with_suffix(".png")] if plot else [output]
    check_outputs(written, inputs=inputs.files(), force=force)
    output.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=PARTIAL, dir=output.parent) as scratch:
        summary, names = fill(Path(scratch))
        if summary.failed:
            raise ValueError(f"{output} is not written: {summary.failed['average']}")
        for name in names:
            replace_file(Path(scratch, name), output.with_suffix(".png") if name.endswith(".png") else output)
    return replace(summary, output=output.absolute())
