"""Campaigns of vectors held in memory, and the mistakes that a user may make in them."""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from pivcore import make_field
from pivcore.campaign import Campaign, Recording
from pivcore.campaign.checks.judge import judge
from pivcore.campaign.demo.flows import Simulation
from pivcore.campaign.demo.render import Camera, Studio
from pivcore.campaign.demo.writer import CORNERS, VIEW_OFFSET
from pivcore.stitching import View

simulation = cache(Simulation)


@dataclass(frozen=True)
class Trial:
    """A campaign, and each row's x, y, u and v as another program would export them.

    With `wander`, each is the mean of `samples` passages, which lie that many m rms up or down the wind.
    """

    campaign: Campaign
    exports: tuple
    wander: float = 0.0
    samples: int = 1

    def set(self, section, **values):
        changed = replace(getattr(self.campaign, section), **values)
        return replace(self, campaign=replace(self.campaign, **{section: changed}))

    def times(self, section, **factors):
        old = getattr(self.campaign, section)
        return self.set(section, **{name: getattr(old, name) * factor for name, factor in factors.items()})

    def rows(self, change, station=None):
        rows = (replace(r, **change(r)) if station in (None, r.station) else r for r in self.campaign.recordings)
        return replace(self, campaign=replace(self.campaign, recordings=tuple(rows)))

    def files(self, change):
        return replace(self, exports=tuple(change(*export) for export in self.exports))

    def azimuths(self, change):
        return self.rows(lambda row: {"station": change(row.station) % 360, "azimuth": change(row.azimuth) % 360})

    def swap_views(self):
        first, second = (self.campaign.recordings[index] for index in (0, 3))
        other = {(a.x, a.y): {"x": b.x, "y": b.y} for a, b in ((first, second), (second, first))}
        return self.rows(lambda row: other.get((row.x, row.y), {}))

    def reverse_phases(self):
        exports = [self.exports[start + phase] for start in range(0, len(self.exports), 3) for phase in (2, 1, 0)]
        return replace(self, exports=tuple(exports))

    def averages(self, station):
        rng = np.random.default_rng(self.samples)
        for row, export in zip(self.campaign.recordings, self.exports):
            if row.station == station:
                field = (
                    _mean_of(export, rng.normal(0, self.wander, self.samples)) if self.wander else make_field(*export)
                )
                average = View(self.campaign.camera, (row.x, row.y), None, row.mirrored).place(field)
                facts = {"label": row.label, "table_azimuth": row.azimuth, "mirrored": row.mirrored}
                yield average.assign_attrs(facts, samples=self.samples, source="vectors")

    def verdict(self):
        return judge(self.campaign, self.averages, finder=None)


def _mean_of(export, shifts):
    field = make_field(*export)
    x, velocity = field.x.values, field.u.values + 1j * field.v.values
    passages = np.array([[np.interp(x - shift, x, line) for line in velocity] for shift in shifts])
    mean = passages.mean(axis=0)
    du, dv = (passages - mean).real, (passages - mean).imag
    stresses = {"uu": du * du, "vv": dv * dv, "uv": du * dv}
    return make_field(x, field.y.values, mean.real, mean.imag).assign(
        {
            name: (("y", "x"), each.sum(axis=0) / (len(shifts) - 1), {"units": "m2/s2"})
            for name, each in stresses.items()
        }
    )


@cache
def sound(stations=(90,), tip_speed_ratio=2.0, *, views=4, clockwise=False, mirrored=(), seed=0):
    """With the traverse errors, camera turn, strut and noise of the demo."""
    flows, rng, rows, exports = simulation(tip_speed_ratio, clockwise=clockwise), np.random.default_rng(seed), [], []
    for station in stations:
        instants = flows.instants(station)
        for view, corner in enumerate(CORNERS[views], 1):
            stated = complex(*flows.rotor.position(station)) + VIEW_OFFSET * corner
            camera = Camera(
                stated + complex(*rng.normal(0, 6e-4, 2)), (192, 192), 0.24 / 192, 0.25, station in mirrored
            )
            for instant in instants:
                exports.append(Studio(flows.rotor, flows.flow, camera, 0, strut=True).vectors(instant, 2, 0.1, rng))
                place = {"x": stated.real, "y": -stated.imag if camera.mirrored else stated.imag}
                angles = {"station": float(station), "azimuth": instant.azimuth % 360}
                rest = {"files": (), "kind": "vectors", "mirrored": camera.mirrored}
                rows.append(Recording(label=f"view_{view}", **place, **angles, **rest))
    return Trial(Campaign(path=Path(), rotor=flows.rotor, flow=flows.flow, recordings=tuple(rows)), tuple(exports))


def _scaled(length, speed):
    return lambda trial: trial.files(lambda x, y, u, v: (length * x, length * y, speed * u, speed * v))


MISTAKES = {  # name: the mistake, and what its cure must say
    "frames swapped": (_scaled(1, -1), "frames of each pair were swapped"),
    "delay +10%": (_scaled(1, 1 / 1.1), r"pulse delay 0\.(89|9[012])"),
    "delay doubled": (_scaled(1, 0.5), r"pulse delay 0\.(49|5)"),
    "delay in us": (_scaled(1, 1e-6), "pulse delay 1e-06 times"),
    "scale +5%": (_scaled(1 / 1.05, 1 / 1.05), r"scale.* 1\.0[456] times"),
    "scale -30%": (_scaled(1 / 0.7, 1 / 0.7), r"scale.* 0\.(69|7)"),
    "scale x10": (_scaled(0.1, 0.1), r"scale.* (9\.9|10)"),
    "tip speed ratio +8%": (lambda t: t.times("flow", tip_speed_ratio=1.08), r"tip_speed_ratio = (1\.9|2|4\.[45])"),
    "wind in km/h": (lambda t: t.times("flow", free_stream=3.6), r"free_stream = (9\.|10|8\.9)"),
    "wind halved": (lambda t: t.times("flow", free_stream=0.5, tip_speed_ratio=2), "free_stream in .flow. to the"),
    "sense": (lambda t: t.set("rotor", rotation="clockwise"), 'rotation = "counterclockwise"'),
    "from below": (lambda t: t.files(lambda x, y, u, v: (x, -y, u, -v)), "seen_from_below = true in"),
    "flip x": (lambda t: t.set("camera", flip_x=True), "flip_x = false"),
    "quarter turn": (lambda t: t.set("camera", rotation=90.0), r"set rotation = 0\.0 in .camera"),
    "v reversed": (lambda t: t.files(lambda x, y, u, v: (x, y, u, -v)), "sign of v"),
    "views swapped": (Trial.swap_views, "view_1 and view_2 each other's x and y"),
    "phases reversed": (Trial.reverse_phases, "order of the phases"),
    "table y reversed": (lambda t: t.rows(lambda row: {"y": -row.y}), "sign of the column y"),
    "azimuth +10": (lambda t: t.azimuths(lambda old: old + 10), "take about (9|10|11) degrees"),
    "azimuth -5": (lambda t: t.azimuths(lambda old: old - 5), r"add about [456]"),
    "azimuth +90": (lambda t: t.azimuths(lambda old: old + 90), "take about 90 degrees"),
    "azimuth backward": (lambda t: t.azimuths(lambda old: -old), "sense of rotation: enter 0 |order of the phases"),
    "diameter": (lambda t: t.times("rotor", radius=2), r"radius = 0\.(49|5)"),
    "origin": (lambda t: t.rows(lambda row: {"x": row.x + 0.5}), r"traverse_origin = \[-0\.(49|5[01])"),
    "sense and from below": (
        lambda t: t.set("rotor", rotation="clockwise").set("camera", seen_from_below=True),
        "seen_from_below = false.*counterclockwise|sign of the column y",
    ),
}
