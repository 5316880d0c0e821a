"""A series as a GIF or MP4."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from numpy.typing import ArrayLike

from pivcore.analysis.grid import series_dimension
from pivcore.checks import require_positive
from pivcore.io import atomic_write
from pivcore.report.picture import common_scales, draw_figure
from pivcore.report.saving import FORMAT_MARK
from pivcore.report.scene import make_scene
from pivcore.report.style import MapStyle
from pivcore.stitching import View

MOVIE_SUFFIXES = (".gif", ".mp4")
SURVEYED = 12  # fields, spread over the series, that set the scales of all
FASTEST_GIF = 50  # frames a second; browsers slow a faster one down
MOST_GIF_PIXELS = 2e9  # a GIF is put together in memory, at a byte for each


def save_movie(
    series: xr.Dataset,
    path: str | Path,
    quantity: str = "speed",
    *,
    fps: float = 10.0,
    dpi: float = 150.0,
    image: ArrayLike | None = None,
    view: View | None = None,
    outlines: Sequence[np.ndarray] = (),
    **style: Any,
) -> None:
    """Draw each field of a series as `plot_map` does, all with the same scales, and save them as a movie.

    Parameters
    ----------
    series : xarray.Dataset
        On ``(time, y, x)`` or ``(phase, y, x)``. A lazy series is read one field at a time.
    path : path
        Ends in ``.gif``, or in ``.mp4``, which needs the extra ``video``. A file of that name is replaced.
    quantity : str
        A name that `pivcore.analysis.quantity` takes, or "none".
    fps : float
        Frames a second.
    dpi : float
        Pixels per inch.
    image, view, outlines
        As in `plot_map`; they are the same in all frames.
    **style
        The fields of `MapStyle`.
    """
    path, options, along = Path(path), MapStyle(**style), series_dimension(series)
    require_positive(fps=fps, dpi=dpi)
    if path.suffix.lower() not in MOVIE_SUFFIXES:
        raise ValueError(f"{path} is no kind of movie that can be written. Use .gif or .mp4.")
    if along is None or series.sizes[along] < 2:
        raise ValueError(f"{path} would be a movie of a single field. Give a series, or name a .png, .svg or .pdf.")
    count = series.sizes[along]
    surveyed = np.linspace(0, count - 1, min(count, SURVEYED)).round().astype(int)
    known = {at: make_scene(series.isel({along: at}), quantity, options, outlines) for at in surveyed}
    scales = common_scales(list(known.values()), options)

    def frames() -> Iterator[np.ndarray]:
        for at in range(count):
            scene = known.get(at) or make_scene(series.isel({along: at}), quantity, options, outlines)
            figure = draw_figure([scene], scales, options, image, view)
            figure.set_dpi(dpi)
            canvas = FigureCanvasAgg(figure)
            canvas.draw()
            yield np.array(canvas.buffer_rgba())[..., :3]

    with atomic_write(path) as temporary:
        if path.suffix.lower() == ".gif":
            _write_gif(temporary, frames(), count, fps)
        else:
            _write_mp4(temporary, frames(), fps)


def _write_gif(path: Path, frames: Iterator[np.ndarray], count: int, fps: float) -> None:
    from PIL import Image

    if fps > FASTEST_GIF:
        raise ValueError(f"a GIF cannot show {fps:g} frames a second. Give {FASTEST_GIF} or fewer, or write an .mp4.")
    first = Image.fromarray(next(frames)).quantize(256)
    if count * first.width * first.height > MOST_GIF_PIXELS:
        raise ValueError(f"{count} frames of {first.width} x {first.height} px are too many for a GIF. Write an .mp4.")
    # The first frame's palette holds the colour bar, and so suits all; one palette keeps the colours from flickering.
    rest = (Image.fromarray(frame).quantize(palette=first, dither=Image.Dither.NONE) for frame in frames)
    first.save(path, save_all=True, append_images=rest, duration=1000 / fps, loop=0, comment=FORMAT_MARK)


def _write_mp4(path: Path, frames: Iterator[np.ndarray], fps: float) -> None:
    try:
        import av
    except ImportError:
        raise RuntimeError("MP4 needs PyAV. Install it with 'pip install pivcore[video]', or write a .gif.") from None

    with path.open("wb") as file, av.open(file, "w", format="mp4") as movie:
        movie.metadata["comment"] = FORMAT_MARK
        stream = movie.add_stream("h264", rate=Fraction(fps).limit_denominator(1000), options={"crf": "18"})
        for number, frame in enumerate(frames):
            even = np.ascontiguousarray(frame[: frame.shape[0] // 2 * 2, : frame.shape[1] // 2 * 2])  # as H.264 needs
            if number == 0:
                stream.height, stream.width, stream.pix_fmt = *even.shape[:2], "yuv420p"
            movie.mux(stream.encode(av.VideoFrame.from_ndarray(even, format="rgb24")))
        movie.mux(stream.encode())
