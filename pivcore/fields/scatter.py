"""Completing the statistics of a mean that was made elsewhere: its stresses, its samples and its uncertainty."""

import numpy as np
import xarray as xr
from scipy.special import polygamma

MAD_TO_SIGMA = 1.4826  # a normal distribution's standard deviation over its median absolute deviation
# The scatter of neighbouring variances hides eddies that they share, so that it overstates a large number of samples.
MOST_GUESSED = 100
_APART = 3  # vectors between two whose interrogation windows hardly overlap
_SECOND_DIFFERENCE_GAIN = 6  # in variance, of white noise


def has_stresses(field: xr.Dataset) -> bool:
    """Tell whether a field has Reynolds stresses other than 0."""
    return any(name in field and bool((field[name] > 0).any()) for name in ("uu", "vv"))


def lacks_shear_stress(field: xr.Dataset) -> bool:
    """Tell whether a field has normal stresses, but nothing is known of ``uv``."""
    if "lacks_shear_stress" in field.attrs:
        return bool(field.attrs["lacks_shear_stress"])
    return has_stresses(field) and not ("uv" in field and bool((abs(field["uv"]) > 0).any()))


def guess_samples(field: xr.Dataset) -> int:
    """Return about how many samples the stresses came from.

    The logarithm of a variance from n normal samples scatters by the root of trigamma((n - 1) / 2), whatever the
    variance is. That scatter shows as the roughness of the map.
    """
    rough = []
    for name in ("uu", "vv"):
        variance = field[name].transpose(..., "y", "x").values[..., ::_APART, ::_APART]
        logarithm = np.log(np.where(variance > 0, variance, np.nan))
        rough += [np.diff(logarithm, 2, axis=axis).ravel() for axis in (-2, -1)]
    differences = abs(np.concatenate(rough))
    differences = differences[np.isfinite(differences)]
    if not differences.size:
        return MOST_GUESSED
    scatter = (MAD_TO_SIGMA * np.median(differences)) ** 2 / _SECOND_DIFFERENCE_GAIN
    counts = np.arange(2, MOST_GUESSED + 1)
    return int(counts[np.argmin(abs(polygamma(1, (counts - 1) / 2) - scatter))])


def with_scatter(field: xr.Dataset) -> xr.Dataset:
    """Return a mean field with the stresses that its deviations imply, its ``count``, and its sampling uncertainty.

    The number of samples is the attribute ``samples``. If that is missing or 1, it is guessed, and the attribute
    ``samples_guessed`` says so. A field without statistics, and an average that pivcore made, come back as they are.
    """
    squares = {
        2 * name: (field[f"{name}_std"] ** 2).assign_attrs(units="m2/s2")
        for name in "uvw"
        if f"{name}_std" in field and 2 * name not in field
    }
    field = field.assign(squares)
    if not ("uu" in field and "vv" in field and has_stresses(field)):
        return field
    field = field.assign_attrs(lacks_shear_stress=int(lacks_shear_stress(field)))
    if "count" in field and "u_uncertainty" in field:
        return field
    if "count" not in field:
        samples = int(field.attrs.get("samples", 1))
        if samples <= 1:
            samples = guess_samples(field)
            field = field.assign_attrs(samples=samples, samples_guessed=1)
        field = field.assign(count=(samples * field["u"].notnull()).astype(np.int32).assign_attrs(units="1"))
    for name in "uv":
        uncertainty = (field[2 * name].clip(0) / field["count"].clip(1)) ** 0.5
        if f"{name}_uncertainty" in field:
            uncertainty = uncertainty.copy(data=np.fmax(uncertainty.values, field[f"{name}_uncertainty"].values))
        field[f"{name}_uncertainty"] = uncertainty.assign_attrs(units="m/s")
    return field
