"""Writing small films."""

from fractions import Fraction

import pytest


def film(path, frames, codec="libx264", pixels="yuv420p", *, times=None, rate=25, aspect=None, shown=None, **options):
    """`times` are in frames of the rate. `shown` is (degrees counter-clockwise, mirrored, flipped)."""
    av = pytest.importorskip("av")
    tick = Fraction(1, rate) / (1 if times is None or all(time % 1 == 0 for time in times) else 100)
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, rate=rate, options=options)
        context = stream.codec_context
        (context.height, context.width), context.pix_fmt = frames[0].shape[:2], pixels
        context.thread_count, context.time_base = 1, tick
        if aspect:
            context.sample_aspect_ratio = aspect
        if shown:
            if not hasattr(stream, "set_display_rotation"):
                pytest.skip("this PyAV cannot write a display matrix")
            stream.set_display_rotation(shown[0], hflip=shown[1], vflip=shown[2])
        for k, frame in enumerate(frames):
            layout = "rgb24" if frame.ndim == 3 else "gray" if frame.itemsize == 1 else "gray16le"
            picture = av.VideoFrame.from_ndarray(frame, format=layout)
            picture.pts, picture.time_base = round((k if times is None else times[k]) / rate / tick), tick
            container.mux(stream.encode(picture))
        container.mux(stream.encode())
    return path
