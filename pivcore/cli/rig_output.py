"""What `taps`, `torque` and `inflow` write and print."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from pivcore.cli.rig_options import options, remarks
from pivcore.notes import assumption_block
from pivcore.paths import check_outputs, check_suffix

if TYPE_CHECKING:
    import xarray as xr

NEW_FILE = click.Path(dir_okay=False, path_type=Path)
output_options = options(
    click.option("-o", "--output", type=NEW_FILE, help="The main CSV table; the others are named after it."),
    click.option("--plot", type=NEW_FILE, help="The figure: .png, .svg or .pdf.  [default: a PNG beside the table]"),
    click.option("--no-plot", is_flag=True, help="Draw no figure."),
    click.option("--force", is_flag=True, help="Replace files that exist."),
)


@dataclass(frozen=True, kw_only=True)
class OutputOptions:
    """The values of `output_options`."""

    output: Path | None
    plot: Path | None
    no_plot: bool
    force: bool


def record_name(path: Path) -> str:
    """Return what a record's outputs are named after: ``log_run2`` for ``log.h5::run2``."""
    from pivcore.io.files import split_part

    file, part = split_part(path)
    return "_".join([file.stem, *re.findall(r"\w+", part)])


class Output:
    """A command's files. They are checked before the work starts, so that a refusal costs nothing."""

    def __init__(
        self,
        given: OutputOptions,
        default: str,
        parts: Iterable[str] = (),
        *,
        inputs: Iterable[Path | str | None],
        also: Sequence[Path | None] = (),
    ) -> None:
        main = given.output or Path(f"{default}.csv")
        check_suffix(main, [".csv"])
        if given.plot and given.no_plot:
            raise ValueError("both --plot and --no-plot are given. Give one of them.")
        self.tables = {"": main} | {part: main.with_stem(f"{main.stem}_{part}") for part in parts}
        self.plot = None if given.no_plot else given.plot or main.with_suffix(".png")
        if self.plot:
            from pivcore.report.saving import check_figure_name

            check_figure_name(self.plot)
        self.written: list[Path] = []
        check_outputs([*self.tables.values(), self.plot, *also], inputs=inputs, force=given.force)

    def table(self, part: str, columns: Mapping[str, Any]) -> None:
        from pivcore.io import write_table

        write_table(self.tables[part], columns)
        self.written.append(self.tables[part])

    def summary(self, result: "xr.Dataset") -> None:
        """Print the scalars of a result, and write them with its text attributes and what was assumed."""
        rows = scalars(result)
        show(rows)
        texts = {name: text for name, text in result.attrs.items() if isinstance(text, str) and text}
        stored = texts.get("warnings", "").splitlines()
        if others := [line for line in remarks("warnings") if not any(map(line.startswith, stored))]:
            texts["warnings"] = "\n".join(stored + others)
        rows += [(name, text, "", "") for name, text in texts.items() if name != "warning_consequences"]
        rows.append(("assumed", " | ".join(remarks("assumed")), "", ""))
        self.table("summary", dict(zip(("quantity", "value", "uncertainty", "units"), zip(*rows))))

    def finish(self, figure: str, *results: Any) -> None:
        """Draw the figure of this name in `pivcore.report.rig`, and say what was assumed and written."""
        if self.plot:
            from pivcore.report import rig, save_figure

            save_figure(getattr(rig, figure)(*results), self.plot)
            self.written.append(self.plot)
        conclude(self.written)


def conclude(written: Iterable[Path]) -> None:
    """Print what the command assumed, and the files that it wrote."""
    if block := assumption_block(remarks("assumed")):
        click.echo(block)
    click.echo(f"Wrote {', '.join(map(str, written))}")


def columns_on(result: "xr.Dataset", *dims: str) -> dict[str, Any]:
    """Return the coordinates of `dims` and every variable on just those, flattened."""
    import numpy as np

    grids = np.meshgrid(*(result[dim].values for dim in dims), indexing="ij")
    found = {name: values.values for name, values in result.data_vars.items() if values.dims == dims}
    return {str(name): values.ravel() for name, values in (dict(zip(dims, grids)) | found).items()}


def scalars(result: "xr.Dataset") -> list[tuple[str, Any, Any, str]]:
    """Return the name, value, uncertainty (empty if there is none) and units of each scalar."""
    found = {str(name): values for name, values in result.data_vars.items() if not values.ndim}
    errors = {
        name.removesuffix("_uncertainty"): found.pop(name).item()
        for name in list(found)
        if name.endswith("_uncertainty")
    }
    return [(name, values.item(), errors.get(name, ""), values.attrs["units"]) for name, values in found.items()]


def show(rows: Sequence[tuple[str, Any, Any, str]]) -> None:
    for name, value, error, units in rows:
        if not math.isnan(value):
            margin = f" +/- {error:.2g}" if error != "" and error > 1e-9 * abs(value) else ""
            click.echo(f"{name.replace('_', ' '):<26}{value:>11.5g}{margin} {'' if units == '1' else units}".rstrip())
