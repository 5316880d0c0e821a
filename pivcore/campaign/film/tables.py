"""The results of all films together: one dataset, a table of the mean, and a table of every passage."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import xarray as xr

from pivcore import io
from pivcore.jobs.folder import Folder, make_key
from pivcore.jobs.ledger import Entry
from pivcore.loads import film_loads
from pivcore.loads.film import LOADS

FILM_LOADS, MEAN_TABLE, PASSAGES_TABLE = RESULTS = "film_loads.nc", "film_loads.csv", "film_passages.csv"


def write_results(folder: Folder, passages: Mapping[str, Entry], *, again: bool) -> dict[str, Entry]:
    """Gather the stored `passages`, unless that has been done, and return the entries of the three files."""
    key = make_key([entry["digest"] for entry in passages.values()])
    if again or not all(folder.entry(name, key) for name in RESULTS):
        curves = [io.read_dataset(folder.root / name) for name in passages]
        origins = {
            name: ("passage", [each.attrs[name] for each in curves], {"units": "1"}) for name in ("film", "blade")
        }
        film = film_loads(curves).assign(origins)
        folder.write(FILM_LOADS, key, partial(io.write_dataset, film))
        folder.write(MEAN_TABLE, key, partial(io.write_table, columns=_mean_table(film)))
        folder.write(PASSAGES_TABLE, key, partial(io.write_table, columns=_passages_table(film)))
    return {name: entry for name in RESULTS if (entry := folder.entry(name))}


def _mean_table(film: xr.Dataset) -> dict[str, np.ndarray]:
    """Its loads have the names that they have in loads.csv, so it can be given to 'compare' in [report]."""
    table = {name: film[name].values for name in ("azimuth", "passages")}
    for name in LOADS:
        for own, stored in (("", "_mean"), ("_uncertainty", "_mean_uncertainty"), ("_scatter", "_scatter")):
            table[name + own] = film[name + stored].values
    return table


def _passages_table(film: xr.Dataset) -> dict[str, np.ndarray]:
    names = ["passage", "film", "blade", "time", "azimuth"]
    names += [name + suffix for name in LOADS for suffix in ("", "_uncertainty")]
    names += ["angle_of_attack", "circulation", "filled_share"]
    passages, azimuths = np.nonzero(np.isfinite(film.time.values))
    order = np.lexsort((film.time.values[passages, azimuths], passages))
    rows = film.isel(passage=xr.DataArray(passages[order]), azimuth=xr.DataArray(azimuths[order]))
    return {name: rows[name].values for name in names}
