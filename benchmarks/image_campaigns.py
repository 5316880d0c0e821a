"""Forces and azimuths from simulated images, against the exact ones: see docs/validation/campaigns.md.

python benchmarks/image_campaigns.py [--flows FLOW.h5 ...] [--seeds 0 1] [--stations 45 90]
python benchmarks/image_campaigns.py --tunnel --flows CYCLES.h5 [--seeds 0 1] [--stations 45 90]
python benchmarks/image_campaigns.py --score FOLDER

The first form needs `make flows`. The second renders the thesis' rig from a flow of `cases/rotor_cycles.py`, with 12
balanced pairs in each recording. The third scores a campaign that has been rendered and run. A campaign takes about
five CPU minutes to render and four to process.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
from locations import CASES, rotor_flows

from pivcore import io
from pivcore.campaign import read_campaign, run_campaign
from pivcore.campaign.demo.comparison import Comparison
from pivcore.campaign.stages import field_name, read_average
from pivcore.geometry.azimuth import wrapped


def _true_phases(known: dict) -> np.ndarray:
    if "azimuths" in known:
        return np.array(known["azimuths"])
    return np.array([np.mean(pairs) for pairs in known["pair_azimuths"].values()]).reshape(-1, 3).mean(axis=0)


def score_pairs(folder: Path, truth: dict) -> str:
    """Describe the errors of the pairs' azimuths, less each view's constant offset."""
    states, strays, views = Counter[str](), 0, defaultdict(list)
    for recording in read_campaign(folder / "campaign.toml").recordings:
        average, place = read_average(folder / "results", recording), recording.files[0].parent
        exact = truth[f"{recording.station:g}"]["pair_azimuths"]["/".join(place.parts[-3:])]
        views[place.parent].append(wrapped(average.pair_azimuth.values - exact))
        states[average.blade_state] += 1
        strays += average.strays
    errors = np.array([np.nanstd(each) for each in views.values()])
    return (
        f"{dict(states)}, {strays} strays; pairs {np.sqrt(np.nanmean(errors**2)):.3f} degrees rms, "
        f"{np.nanmax(errors):.3f} in the worst view"
    )


def score(folder: Path) -> str:
    """Describe the errors of a virtual campaign that has been run."""
    found, truth = Comparison.read(folder), json.loads((folder / "truth.json").read_text())
    fields = (io.read_dataset(folder / "results" / field_name(float(station))) for station in truth)
    steps = np.array([np.diff(field.azimuth - _true_phases(known)) for field, known in zip(fields, truth.values())])
    lines = [
        f"rms normal {found.rms[0]:.3f}, tangential {found.rms[1]:.3f}; within two uncertainties "
        f"{found.covered.mean():.0%}; mean uncertainty {found.uncertainty.mean():.3f}; "
        f"phase steps {np.sqrt(np.mean(steps**2)):.3f} degrees rms, {abs(steps).max():.3f} at most",
        "; ".join(f"{station:g}: {errors.round(3)}" for station, errors in zip(found.stations, found.errors)),
    ]
    if all("pair_azimuths" in known for known in truth.values()):
        lines.append(score_pairs(folder, truth))
    return "\n  ".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--flows", type=Path, nargs="+")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--stations", nargs="+", default=[])
    parser.add_argument("--tunnel", action="store_true")
    parser.add_argument("--score", type=Path)
    given = parser.parse_args()
    if given.score:
        print(score(given.score))
        return
    if given.tunnel and not given.flows:
        parser.error("--tunnel needs --flows, a file from cases/rotor_cycles.py.")
    stations = ["--stations", *given.stations] if given.stations else []
    options = [f"--seed={seed}" for seed in given.seeds]
    if given.tunnel:
        tool = [CASES / "tunnel_campaign.py", "--balanced", "--samples=12"]
    else:
        tool, options = [CASES / "virtual_campaign.py", "write"], ["--ideal", *options]
    for flow in given.flows or rotor_flows():
        for option in options:
            with tempfile.TemporaryDirectory() as folder:
                subprocess.run([sys.executable, *tool, flow, folder, option, *stations], check=True)
                run_campaign(folder)
                print(f"{flow.stem} {option}: {score(Path(folder))}", flush=True)


if __name__ == "__main__":
    main()
