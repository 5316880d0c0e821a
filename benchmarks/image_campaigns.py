"""Forces and phase steps from rendered images, against the exact ones: the image figures of docs/loads.md.

python benchmarks/image_campaigns.py [--flows FLOW.h5 ...] [--seeds 0 1] [--stations 45 90]

It needs `make flows`. A campaign of eight stations takes about five CPU minutes to render and three to process.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from locations import CASES, rotor_flows

from pivcore import io
from pivcore.campaign import run_campaign
from pivcore.campaign.demo.comparison import Comparison


def score(folder: Path) -> str:
    """Describe the errors of a virtual campaign that has been run."""
    found, truth = Comparison.read(folder), json.loads((folder / "truth.json").read_text())
    steps = np.array(
        [
            np.diff(io.read_dataset(folder / f"results/fields/station_{int(station):03d}.nc").azimuth.values)
            - np.diff(known["azimuths"])
            for station, known in truth.items()
        ]
    )
    return (
        f"rms normal {found.rms[0]:.3f}, tangential {found.rms[1]:.3f}; within two uncertainties "
        f"{found.covered.mean():.0%}; mean uncertainty {found.uncertainty.mean():.3f}; "
        f"phase steps {np.sqrt(np.mean(steps**2)):.3f} degrees rms, {abs(steps).max():.3f} at most"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--flows", type=Path, nargs="+")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--stations", nargs="+", default=[])
    given = parser.parse_args()
    stations = ["--stations", *given.stations] if given.stations else []
    for flow in given.flows or rotor_flows():
        for option in ["--ideal", *(f"--seed={seed}" for seed in given.seeds)]:
            with tempfile.TemporaryDirectory() as folder:
                tool = [sys.executable, CASES / "virtual_campaign.py"]
                subprocess.run([*tool, "write", flow, folder, option, *stations], check=True)
                run_campaign(folder)
                print(f"{flow.stem} {option}: {score(Path(folder))}", flush=True)


if __name__ == "__main__":
    main()
