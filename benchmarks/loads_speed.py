"""Print the CPU time of one station's loads: python benchmarks/loads_speed.py"""

import time

import numpy as np
from cases.closed_forms import window_noise

from pivcore import make_field
from pivcore.campaign.demo.flows import Simulation
from pivcore.loads import LoadSettings, station_loads
from pivcore.stitching import stitch


def main() -> None:
    print("CPU time of one station, and its ratio to that of stitching the same single view")
    simulation = Simulation(4.5)
    for columns, rows, width in ((256, 256, 0.4), (1200, 800, 0.4)):
        x, y = (
            middle + width * (np.arange(count) - count / 2) / columns
            for middle, count in zip(simulation.rotor.position(0), (columns, rows))
        )
        averages = []
        for phase, instant in enumerate(simulation.instants(0)):
            velocity = instant.velocity(x + 1j * y[:, None])
            velocity += window_noise(velocity.shape, 0.1, phase)
            field = make_field(x, y, velocity.real, velocity.imag)
            averages.append(field.assign_attrs(phase=phase, azimuth=instant.azimuth, view_x=x.mean(), view_y=y.mean()))
        start = time.process_time()
        stitched = stitch(averages, simulation.rotor)
        baseline = time.process_time() - start
        for robustness in (False, True):
            settings, start = LoadSettings(robustness=robustness), time.process_time()
            station_loads(stitched, simulation.rotor, simulation.flow, settings, station=0)
            spent = time.process_time() - start
            print(f"  {columns} x {rows}, robustness {robustness}: {spent:.1f} s, ratio {spent / baseline:.1f}")


if __name__ == "__main__":
    main()
