#!/usr/bin/env python3
"""Run one open-source PIV package on one image pair, all with the same task and output.

    peer_piv.py PEER A.tif B.tif OUT.npz      run it with a Python that has that peer and tifffile

    PEER                               pip package (Python 3.12)
    pairs, pairs-tophat, pairs-fast    PaIRS-UniNa==0.2.12
    pivtools, pivtools-fast            pivtools==0.7.0
    openpiv                            openpiv[rust]==0.26.1
    fluidimage                         fluidimage==0.5.5
    dpivsoft, dpivsoft-32              dpivsoft==0.16.0
    ffpiv                              ffpiv==0.2.1

The task: passes of 64, 32 and 16 px, 50% overlap, image deformation, outliers replaced, two
threads, no image preprocessing. Each function below says where its peer cannot do that.

OUT.npz holds the 2D arrays x, y, u, v in px, and `seconds`: the best of two runs on images in
memory, after a warm-up on a crop. Pixel centres are at integers; x and u run along columns,
y and v along rows (v is positive downward).
"""

import json
import os
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

THREADS = 2
for variable in ("OMP", "OPENBLAS", "NUMBA", "RAYON"):  # read once, when each library loads
    os.environ[f"{variable}_NUM_THREADS"] = str(THREADS)

import numpy as np  # noqa: E402
import tifffile  # noqa: E402

WINDOWS = (64, 32, 16)
WARM_UP = np.s_[:256, :256]

Field = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # x, y, u, v
Run = Callable[[], Field]  # the timed part; a peer's function does the set-up and returns this


def openpiv(a: np.ndarray, b: np.ndarray) -> Run:
    """Pass by pass, since its one-call function on arrays cannot smooth the predictor."""
    from openpiv import filters, validation, windef
    from openpiv.settings import PIVSettings
    from openpiv.smoothn import smoothn

    settings = PIVSettings(
        windowsizes=WINDOWS,
        overlap=tuple(size // 2 for size in WINDOWS),
        interpolation_order=5,
        sig2noise_validate=False,
        median_threshold=1,  # px
    )

    def run() -> Field:
        frames = a.astype("f4"), b.astype("f4")  # integers would be rounded after each deformation
        x, y, u, v, peak_ratio = windef.first_pass(*frames, settings)
        u, v = np.ma.array(u, mask=False), np.ma.array(v, mask=False)
        u, v = filters.replace_outliers(u, v, validation.typical_validation(u, v, peak_ratio, settings))
        for index in range(1, len(WINDOWS)):
            u, v = (np.ma.array(smoothn(part, s=0.5)[0]) for part in (u, v))
            x, y, u, v, *_ = windef.multipass_img_deform(*frames, index, x, y, u, v, settings)
        # No half-pixel shift: the predictor, which carries most of the result, is placed at x, y.
        return x, y, u.filled(np.nan), v.filled(np.nan)

    return run


def pairs(a: np.ndarray, b: np.ndarray, *, image: int, predictor: int, weights: int, repeats: int) -> Run:
    """`image` and `predictor` are interpolation codes: 1 is simplex for images and bilinear for
    the predictor, 50 + n a B-spline of order n. `weights` is 0 for top-hat, 2 for Blackman, both
    in the correlation and in the predictor's filter. `repeats` counts further 16 px passes.
    """
    from PaIRS_UniNa import PaIRS_PIV

    piv = PaIRS_PIV.PIV()
    piv.DefaultValues()
    sizes = np.array(WINDOWS, np.intc)
    piv.SetVect([sizes, sizes // 2, sizes, sizes // 2])
    settings = {
        "ImgH": a.shape[0],
        "ImgW": a.shape[1],
        "RisX": 1.0,
        "RisY": 1.0,
        "dt": 1e4,  # gives px
        "FlagNumThreads": THREADS,
        "FlagLog": 0,
        "FlagBordo": 1,
        "numInitIt": len(WINDOWS),
        "NIterazioni": repeats,
        "ItAtt": -1000,
        "flagAdaptive": 0,
        "IntIniz": image,
        "IntFin": image,
        "FlagInt": 0,
        "IntVel": predictor,
        "IntCorr": 3,
        "FlagWindowing": weights,
        "FlagDirectCorr": 1,
        "FlagSommaProd": 0,
        "FlagValid": 2,
        "SemiDimValid": 1,
        "SogliaMed": 2.0,
        "ErroreMed": 0.5,  # normalised median
        "FlagAttivaValSN": 0,
        "FlagValidNog": 0,
        "SogliaNoise": 2.0,
        "SogliaStd": 3.0,
        "FlagCorrHart": 0,
        "FlagSecMax": 1,
        "FlagCorrezioneVel": 1,
        "InfoSi": 1,
        "InfoNo": 0,
    }
    for name, value in settings.items():
        setattr(piv.Inp, name, value)
    per_pass = (
        [-2, -4, -4],  # search half the window at first (the presets' quarter loses 17 px shifts)
        [weights] * 3,  # predictor filter
        [weights] * 3,  # correlation
        [0, 0, 0],  # predictor filter as wide as the window
        [0, 0, 1],  # direct correlation
    )
    piv.SetWindowingVect([np.array(values, np.intc) for values in per_pass])

    def run() -> Field:
        piv.SetImg([np.ascontiguousarray(frame, f"f{PaIRS_PIV.SizeOfReal()}") for frame in (a, b)])
        piv.PIV_Run()
        return piv.x - 0.5, piv.y - 0.5, np.array(piv.u), np.array(piv.v)

    return run


def pivtools(a: np.ndarray, b: np.ndarray, *, peak_fit: str) -> Run:
    from pivtools_cli.piv.piv_backend.factory import make_correlator_backend
    from pivtools_core.config import Config

    # Its settings, and the image size, can only be given as files.
    with tempfile.TemporaryDirectory() as folder:
        tifffile.imwrite(Path(folder, "1_a.tif"), a)
        settings = {
            "paths": {"source_paths": [folder], "camera_numbers": [1], "camera_count": 1},
            "images": {"image_format": ["%d_a.tif", "%d_b.tif"], "image_type": "standard"},
            "logging": {"file": os.devnull, "console": False},
            "processing": {"backend": "cpu", "omp_threads": THREADS},
            "instantaneous_piv": {
                "window_size": [[size, size] for size in WINDOWS],
                "overlap": [50],
                "image_warp_interpolation": "lanczos",
                "window_type": "gaussian",
                "predictor_smoothing": True,
                "peak_finder": peak_fit,
            },
            "outlier_detection": {
                "enabled": True,
                "methods": [
                    {"type": "peak_mag", "threshold": 0.2},
                    {"type": "median_2d", "threshold": 2, "epsilon": 0.1, "size": 5},
                ],
            },
            "infilling": {
                "mid_pass": {"method": "nearest", "parameters": {}},
                "final_pass": {"method": "biharmonic", "parameters": {}, "enabled": True},
            },
        }
        path = Path(folder, "config.yaml")
        path.write_text(json.dumps(settings))
        config = Config(path)
        correlator = make_correlator_backend(config)

    def run() -> Field:
        last = correlator.correlate_batch(np.array([[a, b]], "f4"), config)[0].passes[-1]
        x, y = np.meshgrid(last.win_ctrs_x, last.win_ctrs_y)
        return x, y, last.ux_mat, last.uy_mat

    return run


def fluidimage(a: np.ndarray, b: np.ndarray) -> Run:
    """Shifts windows by whole pixels, with no deformation, and smooths the result; one thread."""
    from fluidimage.data_objects.piv import ArrayCouple
    from fluidimage.piv import Work

    params = Work.create_default_params()
    params.piv0.shape_crop_im0 = WINDOWS[0]
    params.piv0.grid.overlap = 0.5
    params.piv0.method_subpix = "2d_gaussian"
    params.multipass.number = len(WINDOWS)
    params.multipass.use_tps = "last"
    params.fix.threshold_diff_neighbour = 2  # px
    work = Work(params)

    def run() -> Field:
        last = work.calcul(ArrayCouple(names=("a", "b"), arrays=(a, b))).passes[-1]
        shape = len(np.unique(last.iyvecs_final)), -1
        flat = last.ixvecs_final - 0.5, last.iyvecs_final - 0.5, last.deltaxs_final, last.deltays_final
        x, y, u, v = (values.reshape(shape) for values in flat)
        return x, y, u, v

    return run


def ffpiv(a: np.ndarray, b: np.ndarray) -> Run:
    """One pass only (32 px: 16 px alone loses shifts over 8 px), with no deformation and no validation."""
    import ffpiv as peer

    size, overlap = (32, 32), (16, 16)

    def run() -> Field:
        u, v = peer.piv(a, b, window_size=size, overlap=overlap, engine="numba")
        x, y = np.meshgrid(*peer.coords(a.shape, size, overlap))
        return x - 0.5, y - 0.5, u, v

    return run


def dpivsoft(a: np.ndarray, b: np.ndarray, *, first: int) -> Run:
    """Two window sizes only (`first`, then 16 px), bilinear deformation of each window; one thread."""
    from dpivsoft import DPIV
    from dpivsoft.Classes import Parameters

    last = WINDOWS[-1]
    settings = {"no_iter_1": 2, "no_iter_2": 2}
    for axis, length in zip("yx", a.shape):
        settings |= {
            f"box_size_1_{axis}": first,
            f"window_1_{axis}": first,
            f"no_boxes_1_{axis}": length // (first // 2) - 1,
            f"box_size_2_{axis}": last,
            f"window_2_{axis}": last,
            f"no_boxes_2_{axis}": (length - 3 * first // 2) // (last // 2),  # its last grid is inset
        }
    Parameters.setParameters(Parameters.defaults() | settings)

    def run() -> Field:
        x, y, u, v, _ = DPIV.processing(a.astype(float), b.astype(float))
        return x, y, u, v  # each window's deformation is centred on x, y

    return run


PEERS: dict[str, Callable[[np.ndarray, np.ndarray], Run]] = {
    "pairs": partial(pairs, image=57, predictor=53, weights=2, repeats=2),
    "pairs-tophat": partial(pairs, image=57, predictor=53, weights=0, repeats=2),
    "pairs-fast": partial(pairs, image=1, predictor=1, weights=0, repeats=1),
    "pivtools": partial(pivtools, peak_fit="gauss6"),
    "pivtools-fast": partial(pivtools, peak_fit="gauss3"),
    "openpiv": openpiv,
    "fluidimage": fluidimage,
    "dpivsoft": partial(dpivsoft, first=64),
    "dpivsoft-32": partial(dpivsoft, first=32),
    "ffpiv": ffpiv,
}


def main(name: str, path_a: str, path_b: str, out: str) -> None:
    a, b = tifffile.imread(path_a), tifffile.imread(path_b)
    PEERS[name](a[WARM_UP], b[WARM_UP])()
    run = PEERS[name](a, b)
    seconds = []
    for _ in range(2):
        start = time.perf_counter()
        x, y, u, v = run()
        seconds.append(time.perf_counter() - start)
    np.savez(out, x=x, y=y, u=u, v=v, seconds=min(seconds))


if __name__ == "__main__":
    if len(sys.argv) != 5 or sys.argv[1] not in PEERS:
        sys.exit(__doc__)
    main(*sys.argv[1:])
