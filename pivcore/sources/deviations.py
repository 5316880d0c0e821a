"""Keeping files of standard deviations out of a mean, whatever they are called."""

from collections.abc import Iterable, Iterator

import xarray as xr

from pivcore.io.fields import with_deviation
from pivcore.io.fields.deviation import is_deviation_of
from pivcore.notes import Note

Named = tuple[str, xr.Dataset]


def without_deviations(fields: Iterable[Named], notes: list[Note]) -> Iterator[Named]:
    """Yield the velocities among fields on one grid, and add to `notes` what became of the others.

    A field that is the deviation of its neighbour in the list is attached to it, unless that has one already.
    """
    held: Named | None = None
    for named in fields:
        if held and is_deviation_of(named[1], held[1]):
            held = _attached(held, named, notes)
        elif held and is_deviation_of(held[1], named[1]):
            held = _attached(named, held, notes)
        else:
            if held:
                yield held
            held = named
    if held:
        yield held


def _attached(mean: Named, deviation: Named, notes: list[Note]) -> Named:
    (name, field), (other, values) = mean, deviation
    fate = "is left out" if "u_std" in field else f"is taken as that of {name}"
    notes.append(Note("deviation_found", f"{other} looks like a standard deviation, not a velocity, and {fate}."))
    return mean if "u_std" in field else (name, with_deviation(field, values.assign(u=abs(values.u)), other))
