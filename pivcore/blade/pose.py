"""The blade's pose, and the attributes in which it travels with a phase average."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

# Places in a pose's values, deviations and precision. Stored files keep this order.
AZIMUTH, OUTWARD, PITCH, EDGE = range(4)
PLACEMENT = slice(AZIMUTH, EDGE)  # the three that place the blade; the edge only tells how it is lit
BESIDE_AZIMUTH = slice(OUTWARD, None)  # the three that a late trigger leaves as they are


@dataclass(frozen=True)
class Pose:
    """Azimuth (degrees), outward offset (m), pitch (degrees) and the edge's distance outside the outline (cells).

    `precision` is the inverse of their covariance, and `evidence` how far the edge stood out, in standard deviations.
    """

    values: np.ndarray
    precision: np.ndarray
    evidence: float = np.nan

    @property
    def azimuth(self) -> float:
        return float(self.values[AZIMUTH])

    @property
    def outward(self) -> float:
        return float(self.values[OUTWARD])

    @property
    def pitch(self) -> float:
        return float(self.values[PITCH])

    @property
    def deviations(self) -> np.ndarray:
        return np.sqrt(np.diag(np.linalg.inv(self.precision)))

    @property
    def azimuth_precision(self) -> float:
        """The inverse variance of `azimuth_given`, in 1/degree^2."""
        return float(self.precision[AZIMUTH, AZIMUTH])

    def azimuth_given(self, rest: np.ndarray) -> float:
        """Return the azimuth if the other three are known, which is far sharper where only a flank is seen."""
        pull = self.precision[AZIMUTH, BESIDE_AZIMUTH] @ (self.values[BESIDE_AZIMUTH] - rest)
        return float(self.azimuth + pull / self.azimuth_precision)


@dataclass(frozen=True)
class MeasuredBlade:
    """What the images of one recording told of the blade."""

    pose: Pose | None = None  # in the recording's mean field
    turned: float = 0.0  # degrees by which that field lies after the mean trigger
    jitter: float = np.nan  # degrees rms
    state: str = ""  # "followed", "faint" or "lost"; empty if the blade was not looked for
    reason: str = ""  # why it was lost

    @classmethod
    def from_attrs(cls, attrs: Mapping[Any, Any]) -> "MeasuredBlade":
        pose = None
        if attrs.get("blade_found"):
            pose = Pose(np.array(attrs["blade_pose"], float), np.reshape(attrs["blade_pose_precision"], (4, 4)))
        return cls(
            pose=pose,
            turned=attrs.get("blade_turned", 0.0),
            jitter=attrs.get("jitter", np.nan),
            state=attrs.get("blade_state", ""),
            reason=attrs.get("blade_note", ""),
        )

    def to_attrs(self) -> dict[str, Any]:
        attrs: dict[str, Any] = {"blade_found": int(self.pose is not None), "jitter": self.jitter}
        if self.pose:
            attrs["blade_turned"] = self.turned
            attrs["blade_pose"] = self.pose.values
            attrs["blade_pose_precision"] = self.pose.precision.ravel()
        if self.state:
            attrs |= {"blade_state": self.state, "blade_note": self.reason}
        return attrs


class BladeInView(NamedTuple):
    """The shift (m) that brings the blade in one view onto its path, and its pitch there (degrees); NaN if unknown."""

    shift_x: float
    shift_y: float
    shift_uncertainty: float
    pitch: float
    pitch_uncertainty: float

    @classmethod
    def from_attrs(cls, attrs: Mapping[Any, Any]) -> "BladeInView":
        values = (attrs.get(f"blade_{name}") for name in cls._fields)
        return cls(*(np.nan if value is None else float(value) for value in values))

    def to_attrs(self) -> dict[str, float]:
        return {f"blade_{name}": value for name, value in self._asdict().items()}
