"""Make pivcore/campaign/demo/flows.npz from the full rotor simulations.

python benchmarks/thin_flows.py benchmarks/flows/rotor_flow/*.h5    # after: make flows
"""

import json
import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np

from pivcore.campaign.demo import flows

TRIM = 18  # cells cut from each side, which leaves 0.2 m all round the blade


def thin(path: str) -> tuple[dict, np.ndarray]:
    """Return the description of one simulation and its packed velocities, on (station, phase, component, y, x)."""
    with h5py.File(path) as file:
        given = {name: value.item() for name, value in file.attrs.items()}
        if given["sense"] != 1:
            raise ValueError(f"{path} turns clockwise. Ship counter-clockwise flows; the renderer mirrors them.")
        groups = {int(name[-3:]): group for name, group in file.items()}
        about = {
            "rotor": {name: given[name] for name in ("radius", "chord", "blades", "mount")}
            | {"pitch": given["pitch_deg"], "airfoil": f"NACA00{100 * given['thickness']:02.0f}"},
            "flow": {
                name: given[name] for name in ("free_stream", "tip_speed_ratio", "density", "kinematic_viscosity")
            },
            "step": float(np.diff(groups[0]["x"]).mean()),
            "corners": [(group["x"][TRIM], group["y"][TRIM]) for group in groups.values()],
            "truth": {
                station: {name: group.attrs[name] for name in ("normal", "tangential")}
                | {"azimuths": group["azimuth_deg"][:].tolist()}
                for station, group in groups.items()
            },
        }
        velocity = np.array([np.stack([group["u"], group["v"]], axis=1) for group in groups.values()])
    return about, flows.pack(velocity[..., TRIM:-TRIM, TRIM:-TRIM])


def main() -> None:
    thinned = {f"{about['flow']['tip_speed_ratio']:g}": (about, packed) for about, packed in map(thin, sys.argv[1:])}
    index = {"format_version": flows.FORMAT_VERSION, "flows": {name: about for name, (about, _) in thinned.items()}}
    arrays = {"index": np.array(json.dumps(index)), **{name: packed for name, (_, packed) in thinned.items()}}
    target = Path(flows.__file__).with_suffix(".npz")
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED, compresslevel=9) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.save(member, array)
    print(f"{target}: {target.stat().st_size / 1e6:.2f} MB")


if __name__ == "__main__":
    main()
