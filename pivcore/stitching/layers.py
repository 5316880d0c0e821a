"""A station's phase averages, sorted into views."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import ndimage

from pivcore.blade.views import SAME_VIEW
from pivcore.fields.sampling import Sampler, spacing
from pivcore.fields.scatter import MAD_TO_SIGMA
from pivcore.notes import Consequence, Note
from pivcore.stitching.view import require_even_plane

POSE = ("shift_x", "shift_y", "turn")
SHIFT_X, SHIFT_Y, TURN = range(3)  # places in a view's pose
SHIFT = slice(SHIFT_X, TURN)
_SPECK = 4  # vectors; a hole this small is a dropout, not an edge of the view
_LACKING, _BY_CHANCE = 0.05, 3.0  # a complete vector may lack this share of the samples, or so many times their scatter
_FOURTH_DIFFERENCE_GAIN = 70  # in variance, of white noise: the sum of the squares of 1, -4, 6, -4, 1


class Layer:
    """One view at one phase."""

    def __init__(self, average: xr.Dataset) -> None:
        self.average, self.attrs = average, average.attrs
        self.x, self.y = average.x.values, average.y.values
        self.step = min(spacing(self.x), spacing(self.y))
        self.u, self.v = self.values("u"), self.values("v")
        self.valid = np.isfinite(self.u) & np.isfinite(self.v)
        self.sampler = Sampler(self.x, self.y, self.valid)

    def values(self, name: str, default: float = np.nan) -> np.ndarray:
        if name not in self.average:
            return np.full((self.y.size, self.x.size), default)
        return self.average.variables[name].set_dims({"y": self.y.size, "x": self.x.size}).values

    def parts(self) -> np.ndarray:
        """Return how the means of consecutive parts of the recording differ from u + iv, shape (part, y, x)."""
        if "u_parts" not in self.average or "v_parts" not in self.average:
            return np.zeros((0, *self.u.shape))
        u, v = (self.average[name].transpose(..., "y", "x").values for name in ("u_parts", "v_parts"))
        return np.nan_to_num(u - self.u) + 1j * np.nan_to_num(v - self.v)

    def number(self, name: str) -> float:
        """Return an attribute, or NaN without it."""
        value = self.attrs.get(name)
        return np.nan if value is None else float(value)

    @cached_property
    def depth(self) -> np.ndarray:
        """The distance in m from each vector to the edge of the data, dropouts aside."""
        return self._depth(self.valid)

    @cached_property
    def coverage(self) -> np.ndarray:
        """The samples that each vector is a mean of, over those of a usual one.

        Beside a strut or a shadow that jitters, only some pairs have a vector. Its mean is then of other eddies than
        its neighbours', and of windows that the edge cuts.
        """
        count = np.nan_to_num(self.values("count", 1)).clip(1)
        return count / np.median(count[self.valid])

    @cached_property
    def complete_depth(self) -> np.ndarray:
        """The same as `depth`, for the vectors that lack no more samples than chance explains."""
        scatter = MAD_TO_SIGMA * np.median(abs(self.coverage[self.valid] - 1))
        complete = self.valid & (self.coverage >= 1 - max(_LACKING, _BY_CHANCE * scatter))
        return self.depth if np.array_equal(complete, self.valid) else self._depth(complete)

    def _depth(self, known: np.ndarray) -> np.ndarray:
        holes, _ = ndimage.label(~known)
        solid = known | (np.bincount(holes.ravel()) <= _SPECK)[holes]
        steps = (spacing(self.y), spacing(self.x))
        return ndimage.distance_transform_edt(np.pad(solid, 1), sampling=steps)[1:-1, 1:-1].astype(np.float32)

    @cached_property
    def noise(self) -> float:
        """The noise of one component, from fourth differences between vectors whose windows do not overlap."""
        parts = [part[::2, ::2] for part in (self.u, self.v)]
        rough = np.concatenate([np.diff(part, 4, axis=axis).ravel() for part in parts for axis in (0, 1)])
        rough = abs(rough[np.isfinite(rough)])
        return float(MAD_TO_SIGMA * np.median(rough) / np.sqrt(_FOURTH_DIFFERENCE_GAIN)) if rough.size else 0.0

    def uncertainty(self, component: str) -> np.ndarray:
        """Return the stated uncertainty of "u" or "v", or the field's own noise where none is stated."""
        stated = self.values(f"{component}_uncertainty")
        known = np.isfinite(stated) & (stated > 0)
        return stated if known[self.valid].all() else np.where(known, stated, self.noise)


@dataclass
class PhasedView:
    """One view at all its phases. Points are complex here, and a pose is shift x, shift y (m) and turn (rad)."""

    centre: complex
    layers: dict[int, Layer]

    @property
    def name(self) -> str:
        return f"the view at ({self.centre.real:.4g}, {self.centre.imag:.4g})"

    @property
    def step(self) -> float:
        return min(layer.step for layer in self.layers.values())

    def to_world(self, pose: np.ndarray, z: np.ndarray | complex) -> np.ndarray:
        return self.centre + complex(*pose[SHIFT]) + (z - self.centre) * np.exp(1j * pose[TURN])

    def to_view(self, pose: np.ndarray, z: np.ndarray) -> np.ndarray:
        return self.centre + (z - self.centre - complex(*pose[SHIFT])) * np.exp(-1j * pose[TURN])

    def corners(self, pose: np.ndarray) -> np.ndarray:
        """Return the corners of the view's grid, counter-clockwise."""
        x = [end for layer in self.layers.values() for end in layer.x[[0, -1]]]
        y = [end for layer in self.layers.values() for end in layer.y[[0, -1]]]
        box = np.array([min(x), max(x), max(x), min(x)]) + 1j * np.array([min(y), min(y), max(y), max(y)])
        return self.to_world(pose, box)

    def manual_pose(self) -> np.ndarray:
        """Return the pose that the user fixed, NaN where it is free."""
        pose = np.full(3, np.nan)
        for index, name in enumerate(POSE):
            given = {value for layer in self.layers.values() if np.isfinite(value := layer.number(name))}
            if len(given) > 1:
                raise ValueError(f"{self.name} has {name} = {sorted(given)} in its phases. Give a view one value.")
            pose[index] = given.pop() if given else np.nan
        return pose * (1, 1, np.pi / 180)


def sort_into_views(averages: Sequence[xr.Dataset]) -> tuple[list[PhasedView], list[Note]]:
    """Group placed averages by camera position, and return the views that hold data with any warnings.

    A position that was recorded twice at one phase counts as two views.
    """
    stacks: list[PhasedView] = []
    notes = []
    for index, average in enumerate(averages):
        name = str(average.attrs.get("label", f"average {index}"))
        require_even_plane(average, name)
        if average.x.attrs.get("units", "m") != "m":
            raise ValueError(f"{name} is in {average.x.attrs['units']}, not m. Pass it through View.place first.")
        layer = Layer(average)
        if not np.isfinite(layer.number("azimuth")):
            raise ValueError(f"{name} has no azimuth. Set attrs['azimuth'] in degrees, and attrs['phase'].")
        if not layer.valid.any():
            message = f"{name} has no valid vectors and was left out. Check its images and its mask."
            notes.append(Note("view_empty", message, Consequence.DATA_LEFT_OUT))
            continue
        middle = (layer.x[0] + layer.x[-1]) / 2, (layer.y[0] + layer.y[-1]) / 2
        centre = complex(layer.attrs.get("view_x", middle[0]), layer.attrs.get("view_y", middle[1]))
        phase = int(layer.attrs.get("phase", 0))
        same = (stack for stack in stacks if abs(stack.centre - centre) <= SAME_VIEW and phase not in stack.layers)
        if (stack := next(same, None)) is None:
            stacks.append(stack := PhasedView(centre, {}))
        stack.layers[phase] = layer
    if not stacks:
        raise ValueError("there are no valid vectors to stitch. Check the recordings and their masks.")
    return stacks, notes
