"""A stereo campaign of a simulated rotor with a known force, with flow through the sheet."""

import json
from dataclasses import asdict

import numpy as np

from pivcore.campaign import write_calibration
from pivcore.campaign.demo.flows import Simulation
from pivcore.fields.polygons import fill_polygon
from pivcore.stereo import calibrate_from_marks, self_calibrate
from tests.stereo.rig import Camera, Sheet, recording, save

SHEET = Sheet(1.0, (0.3, 0.4), thickness=3.0)
THROUGH = 0.25  # w over the wind speed
BLADE_TRAVEL = 3.5e-3  # m between the pulses


def write_stereo_campaign(folder, station=90, *, tip_speed_ratio=2.0, pairs=2, scale=2.0):
    """Render one view of three phases, calibrate it, and return the simulation. `scale` is in px/mm."""
    shape = round(350 * scale), round(300 * scale)
    cameras = [Camera(yaw, shape=shape, scale=scale, distance=900) for yaw in (-35, 35)]
    simulation = Simulation(tip_speed_ratio)
    rotor, flow = simulation.rotor, simulation.flow
    delay = BLADE_TRAVEL / (rotor.angular_speed(flow) * rotor.radius)
    sweep = np.degrees(rotor.angular_speed(flow) * delay)
    origin = np.round(complex(*rotor.position(station)), 3)
    lines, pulses = ["station,azimuth,x,y,files"], []
    for phase, instant in enumerate(simulation.instants(station)):

        def travel(x, y, instant=instant):
            velocity = instant.velocity(origin + 1e-3 * (x + 1j * y))
            return 1e3 * delay * np.array([velocity.real, velocity.imag, THROUGH * flow.free_stream + 0 * x])

        rendered = [recording(cameras, SHEET, travel, seed=10 * phase + number) for number in range(pairs)]
        for pair in rendered:
            for camera, frames in zip(cameras, pair):
                for frame, half in zip(frames, (-0.5, 0.5)):
                    outline = 1e3 * (rotor.outline(instant.azimuth + half * sweep) @ [1, 1j] - origin)
                    corners = camera.see(*SHEET.on_plate(outline, 0 * outline.real))
                    fill_polygon(frame, np.column_stack([corners.real, corners.imag]), 1200)
            pulses += zip(*pair)
        save(folder / f"phase_{phase}", rendered)
        lines.append(f"{station},{instant.azimuth},{origin.real},{origin.imag},phase_{phase}")

    plate = calibrate_from_marks([one.marks(pitch=12, noise=0.03) for one in cameras], [one.shape for one in cameras])
    write_calibration(self_calibrate(plate, pulses), folder / "stereo.json")
    (folder / "recordings.csv").write_text("\n".join(lines))
    settings = ["format_version = 1", 'recordings = "recordings.csv"']
    camera = {"calibration": "stereo.json", "pulse_delay": delay}
    for section, values in {"rotor": asdict(rotor), "flow": asdict(flow), "camera": camera}.items():
        settings += [f"[{section}]", *(f"{name} = {json.dumps(value)}" for name, value in values.items())]
    (folder / "campaign.toml").write_text("\n".join(settings))
    (folder / "truth.json").write_text(json.dumps({station: simulation.truth[station] | {"format_version": 1}}))
    return simulation
