"""How often one picture of a plate is labelled rightly, over random views, layouts and marks.

    python benchmarks/calibration_views.py [--views 60] [--seed 0] [--angles 0 75]

A pinhole camera looks at the plate from a random side. A calibration is right if it gives the plate's own distances to
1%. The target is named only where a plain and a staggered plate cannot be told apart, since the camera is rolled.
"""

import argparse
import sys
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1]))

from pivcore.velocimetry import calibrate
from tests.calibration.views import PlateView


def random_view(rng: np.random.Generator, angles: tuple[float, float]) -> PlateView:
    layout = rng.choice(["dots", "staggered", "hexagonal", "chequer"], p=[0.5, 0.25, 0.1, 0.15])
    return PlateView(
        layout=str(layout),
        angle=round(rng.uniform(*angles)),
        side=round(rng.choice([0, 90, rng.uniform(0, 180), rng.uniform(0, 180)])),
        roll=round(rng.choice([rng.normal(0, 2), rng.normal(0, 2), rng.uniform(-45, 45)])),
        distance=int(rng.choice([25, 50, 500])),
        marks=str(rng.choice(["round", "glints", "crosses"], p=[0.7, 0.2, 0.1])),
        radius=round(rng.uniform(0.1, 0.26), 2),
        half_width=int(rng.choice([4, 5, 12])),
        bright=bool(rng.integers(2)),
    )


def verdict(view: PlateView) -> tuple[str, str]:
    turned = abs(view.roll) > 8 or (view.angle > 40 and view.side % 90)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            calibration = calibrate(view.picture(), pitch_mm=1, target=view.layout if turned else "auto")
        except ValueError as error:
            return "asked" if "Name the target" in str(error) else "refused", str(error)
    doubts = " ".join(str(one.message) for one in caught if "cover" not in str(one.message))
    return ("right" if view.error(calibration) < 0.01 else "wrong") + (", doubted" if doubts else ""), doubts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--views", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--angles", type=float, nargs=2, default=(0, 75))
    options = parser.parse_args()
    rng, counts = np.random.default_rng(options.seed), Counter()
    for _ in range(options.views):
        view = random_view(rng, options.angles)
        outcome, words = verdict(view)
        counts[outcome] += 1
        if outcome != "right":
            print(f"{outcome}: {tuple(vars(view).values())} {words[:110]}")
    print(dict(counts), f"in {time.process_time():.0f} s")


if __name__ == "__main__":
    main()
