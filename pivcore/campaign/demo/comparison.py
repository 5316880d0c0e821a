"""The demo: a virtual campaign through the whole chain, and its forces beside the exact ones."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pivcore import io
from pivcore.campaign.demo.flows import FORMAT_VERSION, Simulation
from pivcore.campaign.demo.writer import write_campaign
from pivcore.campaign.reporting import reynolds_number
from pivcore.jobs.progress import Display
from pivcore.report.saving import save_figure

FORCES = ("normal", "tangential")
STATIONS = (0, 90, 180, 270)
SAMPLES, PIXELS = 3, 480
TIP_SPEED_RATIO = 2.0
MARK, EXACT = "pivcore-demo.json", "exact.csv"


def prepare_demo(folder: Path, *, progress: bool = False) -> Path:
    """Render the demo's campaign into `folder`, unless an earlier demo has, and return its settings file."""
    mark, settings = folder / MARK, folder / "campaign.toml"
    if mark.is_file():
        version = json.loads(io.read_text(mark)).get("format_version", FORMAT_VERSION)
        if version > FORMAT_VERSION:
            raise ValueError(f"{mark} has format version {version}, from a newer pivcore. Choose another folder.")
    elif folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise FileExistsError(f"{folder} is in use and is not a demo's folder. Name a new or empty folder.")
    else:
        with io.atomic_write(mark) as temporary:
            temporary.write_text(json.dumps({"format_version": FORMAT_VERSION}), encoding="utf-8")
    if not settings.exists():  # it is written last, so rendering that was cut short starts again
        with Display(progress).counting("Rendering recordings", 12 * len(STATIONS)) as advance:
            write_campaign(
                folder,
                tip_speed_ratio=TIP_SPEED_RATIO,
                stations=STATIONS,
                samples=SAMPLES,
                pixels=PIXELS,
                progress=advance,
            )
        _tell_the_report(settings)
    return settings


def _tell_the_report(settings: Path) -> None:
    """Have the report draw the exact forces, and say why they give no power."""
    simulation = Simulation(TIP_SPEED_RATIO)
    exact = {name: [simulation.truth[station][name] for station in STATIONS] for name in FORCES}
    io.write_table(settings.with_name(EXACT), {"azimuth": STATIONS, **exact})
    power = simulation.rotor.blades * TIP_SPEED_RATIO / 2 * np.mean(exact["tangential"])
    description = (
        "The images are simulated from a computed, viscous flow whose exact forces are known. Its Reynolds number is "
        f"only {reynolds_number(simulation.rotor, simulation.flow):.0f}, so the blade's drag outweighs its thrust and "
        f"the rotor gives no power: the exact forces at these stations give a power coefficient of {power:.2f}."
    )
    with settings.open("a", encoding="utf-8") as file:
        file.write(f'\n[report]\ndescription = "{description}"\ncompare = ["{EXACT}"]\n')


@dataclass(frozen=True)
class Comparison:
    """Force coefficients on (station, force), in the order of `FORCES`."""

    stations: np.ndarray
    exact: np.ndarray
    recovered: np.ndarray
    uncertainty: np.ndarray

    @classmethod
    def read(cls, folder: Path) -> "Comparison":
        """Compare the results of a virtual campaign with its ``truth.json``."""
        truth = json.loads(io.read_text(folder / "truth.json"))
        table = io.read_table(folder / "results" / "loads.csv", required=("station", *FORCES))
        stations = table.numbers("station")
        exact = np.array([[truth[f"{station:g}"][name] for name in FORCES] for station in stations])
        columns = (np.column_stack([table.numbers(name + end) for name in FORCES]) for end in ("", "_uncertainty"))
        return cls(stations, exact, *columns)

    @property
    def errors(self) -> np.ndarray:
        return self.recovered - self.exact

    @property
    def rms(self) -> np.ndarray:
        return np.sqrt(np.mean(self.errors**2, axis=0))

    @property
    def covered(self) -> np.ndarray:
        """Whether each error lies within twice its stated uncertainty."""
        return abs(self.errors) <= 2 * self.uncertainty

    def __str__(self) -> str:
        lines = [
            f"{'':7}" + "".join(f"{name + ' force':>29}" for name in FORCES),
            f"azimuth{'exact':>11}{'recovered':>18}{'exact':>11}{'recovered':>18}",
        ]
        for station, *rows in zip(self.stations, self.exact, self.recovered, self.uncertainty):
            cells = (f"{exact:11.3f}{found:8.3f} +/- {deviation:5.3f}" for exact, found, deviation in zip(*rows))
            lines.append(f"{station:7g}" + "".join(cells))
        lines.append(
            f"Rms error: {self.rms[0]:.3f} normal, {self.rms[1]:.3f} tangential (coefficients on 0.5 rho U^2 R). "
            f"{self.covered.sum()} of {self.covered.size} errors lie within twice their uncertainty."
        )
        return "\n".join(lines)

    def plot(self, path: Path) -> None:
        """Draw recovered and exact forces, and their difference, into an image file."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(10, 6), layout="constrained")
        axes = figure.subplots(2, 2, sharex=True, sharey="row", height_ratios=(2, 1))
        for column, (name, (upper, lower)) in enumerate(zip(FORCES, axes.T)):
            bars = {"yerr": 2 * self.uncertainty[:, column], "fmt": "o", "color": "C0", "markersize": 4, "capsize": 3}
            upper.plot(
                self.stations, self.exact[:, column], "s:", color="0.3", markersize=10, mfc="none", label="exact"
            )
            upper.errorbar(self.stations, self.recovered[:, column], label="from the images, ± 2 uncertainties", **bars)
            upper.set_title(f"{name.capitalize()} force: rms error {self.rms[column]:.3f}")
            lower.axhline(0, color="0.3", linewidth=0.8)
            lower.errorbar(self.stations, self.errors[:, column], **bars)
            lower.set(xlabel="azimuth (degrees)", xticks=range(0, 360, 45))
        for each in axes.flat:
            each.grid(alpha=0.3)
        axes[0, 0].set_ylabel(r"force per span / $\frac{1}{2}\rho U^2 R$")
        axes[1, 0].set_ylabel("recovered − exact")
        axes[0, 1].legend()
        save_figure(figure, path)
