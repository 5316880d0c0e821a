"""The statistics that a velocity through the sheet adds to those of u and v."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

_MEANS = ("w", "w_unfiltered", "w_noise", "residual")  # of the noise it is the square that is averaged
STRESSES = ("uw", "vw", "ww")


def _plane(field: xr.Dataset, name: str, otherwise: str = "") -> np.ndarray:
    if name not in field and not otherwise:
        return np.full((field.sizes["y"], field.sizes["x"]), np.nan)
    return field.variables[name if name in field else otherwise].transpose("y", "x").values


def has_w(field: xr.Dataset) -> bool:
    """Tell whether a field holds a velocity through the sheet anywhere."""
    return "w" in field and bool(np.isfinite(field.variables["w"].values).any())


def sample_of(field: xr.Dataset) -> np.ndarray:
    """Return one field's contribution to each mean, shape (4, ny, nx)."""
    noise = np.nan_to_num(_plane(field, "w_uncertainty")) ** 2
    return np.array([_plane(field, "w"), _plane(field, "w_unfiltered", "w"), noise, _plane(field, "residual")], float)


@dataclass
class ThirdComponent:
    """Means, and sums of the products of the unfiltered w with u, v and itself about their means."""

    means: np.ndarray  # (4, ny, nx)
    comoments: np.ndarray  # (3, ny, nx)

    @classmethod
    def empty(cls, shape: tuple[int, ...]) -> "ThirdComponent":
        return cls(np.zeros((len(_MEANS), *shape)), np.zeros((len(STRESSES), *shape)))

    @classmethod
    def from_result(cls, average: xr.Dataset) -> "ThirdComponent | None":
        """Return the sums that an average came from, if it has all that takes."""
        if not all(name in average for name in (*_MEANS[:-1], *STRESSES)):
            return None
        count = _plane(average, "count")
        means = np.where(count > 0, np.array([_plane(average, name) for name in _MEANS], float), 0)
        means[_MEANS.index("w_noise")] **= 2
        return cls(means, np.nan_to_num([_plane(average, name) for name in STRESSES]) * np.maximum(count - 1.0, 0))

    def join(self, means: np.ndarray, gaps: np.ndarray, count: np.ndarray, share: np.ndarray) -> None:
        """Take in the means of further vectors, which are `share` of the whole.

        `gaps` (2, ny, nx) are their mean unfiltered u and v less those of the `count` vectors so far.
        """
        change, gaps = (np.where(share > 0, part, 0) for part in (means - self.means, gaps))
        gap_w = change[_MEANS.index("w_unfiltered")]
        self.comoments += np.array([*gaps, gap_w]) * (gap_w * count * share)
        self.means += change * share

    def planes(self, count: np.ndarray, speed: str, squared: str) -> dict[str, tuple[np.ndarray, str]]:
        """Return the variables of the average, by the rules for u and v."""
        w, unfiltered, noise, residual = np.where(count > 0, self.means, np.nan)
        stresses = np.where(count > 1, self.comoments / np.maximum(count - 1, 1), np.nan)
        variance = np.fmax(stresses[-1], np.where(noise > 0, noise, np.nan)) / np.maximum(count, 1)
        speeds = {"w": w, "w_std": stresses[-1] ** 0.5, "w_uncertainty": variance**0.5}
        speeds |= {"w_unfiltered": unfiltered, "w_noise": noise**0.5}
        planes = {name: (values, speed) for name, values in speeds.items()}
        planes |= {name: (values, squared) for name, values in zip(STRESSES, stresses)}
        return planes | ({"residual": (residual, "px")} if np.isfinite(residual).any() else {})
