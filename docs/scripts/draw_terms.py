"""Draw the glossary's diagram of station, view, phase and band: python docs/scripts/draw_terms.py"""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Rectangle
from scipy.spatial.distance import cdist

from pivcore import Rotor

ROTOR = Rotor(radius=0.5, chord=0.12, airfoil="NACA0018")
STATIONS, SHOWN = range(0, 360, 45), 90  # degrees
VIEW_SIDE, VIEW_OFFSET = 0.29, 0.115  # m
PHASE_STEP = 16  # degrees; far more than the real one, so that the blades stand apart
BAND = (0.1, 1.7)  # chords from the blade
BLUE, ORANGE, GREEN, PURPLE, GREY = "#0072b2", "#d55e00", "#009e73", "#a0509a", "#9a9a9a"
CENTRE = ROTOR.outline(SHOWN).mean(axis=0)


def blade(axes: Axes, azimuth: float, colour: str = "black") -> None:
    axes.fill(*ROTOR.outline(azimuth).T, color=colour, zorder=3)


def arrow(axes: Axes, start: tuple[float, float], end: tuple[float, float], bend: float = 0) -> None:
    axes.annotate("", end, start, arrowprops={"arrowstyle": "->", "connectionstyle": f"arc3,rad={bend}"})


def stations(axes: Axes) -> None:
    axes.add_patch(Circle((0, 0), ROTOR.radius, fill=False, color=GREY, linestyle=":"))
    axes.plot(0, 0, "k+")
    for station in STATIONS:
        colour = "black" if station == SHOWN else GREY
        blade(axes, station, colour)
        axes.text(*1.28 * ROTOR.position(station), f"{station}°", ha="center", va="center", color=colour)
    arrow(axes, (-0.78, 0.66), (-0.45, 0.66))
    axes.text(-0.76, 0.69, "wind")
    arrow(axes, (0, 0.3), (-0.3, 0), bend=0.4)
    axes.set(xlim=(-0.8, 0.8), ylim=(-0.8, 0.8))


def views(axes: Axes) -> None:
    blade(axes, SHOWN)
    corners = {(-1, 1): BLUE, (1, 1): ORANGE, (1, -1): GREEN, (-1, -1): PURPLE}
    for number, (side, colour) in enumerate(corners.items(), start=1):
        middle = CENTRE + VIEW_OFFSET * np.array(side)
        corner = middle - VIEW_SIDE / 2
        axes.add_patch(Rectangle(corner, VIEW_SIDE, VIEW_SIDE, facecolor=(colour, 0.15), edgecolor=colour))
        axes.text(*middle + 0.03 * np.array(side), f"view {number}", ha="center", va="center", color=colour)


def phases(axes: Axes) -> None:
    axes.add_patch(Circle((0, 0), ROTOR.radius, fill=False, color=GREY, linestyle=":"))
    for step, name in ((-1, "before"), (0, "at the station"), (1, "after")):
        azimuth = SHOWN + step * PHASE_STEP
        blade(axes, azimuth, GREY if step else "black")
        axes.text(*ROTOR.outline(azimuth).mean(axis=0) + np.array([0.04, 0]), name, va="center")


def band(axes: Axes) -> None:
    offsets = np.linspace(-0.3, 0.3, 200)
    x, y = np.meshgrid(CENTRE[0] + offsets, CENTRE[1] + offsets)
    chords = cdist(np.column_stack([x.ravel(), y.ravel()]), ROTOR.outline(SHOWN)).min(axis=1) / ROTOR.chord
    axes.contourf(x, y, chords.reshape(x.shape), BAND, colors=[BLUE], alpha=0.2)
    axes.contour(x, y, chords.reshape(x.shape), [0.7], colors=[ORANGE], linestyles="--")
    blade(axes, SHOWN)
    axes.text(CENTRE[0], CENTRE[1] - 0.22, "band", ha="center", color=BLUE)
    axes.text(CENTRE[0], CENTRE[1] + 0.17, "one contour", ha="center", color=ORANGE)


def main() -> None:
    panels = {
        stations: "Stations: the azimuths at\nwhich a force is wanted",
        views: "Views: camera positions that\noverlap round one station",
        phases: "Phases: each view at three\nazimuths (step exaggerated)",
        band: "Band: the vectors from\nwhich the force is found",
    }
    figure = Figure(figsize=(10, 3.1), layout="constrained")
    for axes, (draw, title) in zip(figure.subplots(1, len(panels)), panels.items()):
        axes.set(xlim=CENTRE[0] + np.array([-0.29, 0.29]), ylim=CENTRE[1] + np.array([-0.29, 0.29]), aspect=1)
        axes.set_title(title, fontsize=11)
        axes.set_axis_off()
        draw(axes)
    figure.savefig(Path(__file__).parents[1] / "images/terms.png", dpi=130, bbox_inches="tight")


if __name__ == "__main__":
    main()
