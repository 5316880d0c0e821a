"""The blade's pose, and the attributes in which it travels with a phase average."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

# Places in a pose's values, deviations and precision. Stored files keep this order.
AZIMUTH, OUTWARD, PITCH, EDGE, GROWTH, MAGNIFICATION = range(6)
FOOT = slice(6, 8)
PLACEMENT = slice(AZIMUTH, EDGE)  # the three that place the blade; the others tell how it is lit and seen
BESIDE_AZIMUTH = slice(OUTWARD, None)  # those that a late trigger leaves as they are
BRIEF = 4  # values of a pose that says nothing of the silhouette


def plain_pose(azimuth: float, pitch: float) -> np.ndarray:
    """Return the values of a pose on the blade's path, with no near end."""
    return np.array([azimuth, 0, pitch, 0, 0, 1, 0, 0], float)


@dataclass(frozen=True)
class Pose:
    """Where the blade is and how it shows. `precision` is the inverse of the covariance of the `values`.

    They are the azimuth (degrees), the outward offset (m), the pitch (degrees) and how far a lit rim lies outside the
    outline (cells). Four more may follow: how far other edges lie outside it (cells), the magnification of the near
    end, and how far the foot lies backward and outward of the middle of the image (m); see `silhouette.py`.
    """

    values: np.ndarray
    precision: np.ndarray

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
        """The inverse variance of the azimuth if the other values are known, in 1/degree^2."""
        return float(self.precision[AZIMUTH, AZIMUTH])

    def brief(self) -> "Pose":
        """Return the first four values, with the precision that they have while the others are unknown."""
        return Pose(self.values[:BRIEF], np.linalg.inv(np.linalg.inv(self.precision)[:BRIEF, :BRIEF]))

    def widened(self, covariance: np.ndarray | float) -> "Pose":
        """Return this pose with `covariance` added to its own."""
        return Pose(self.values, np.linalg.inv(np.linalg.inv(self.precision) + covariance))

    def later(self, degrees: float) -> "Pose":
        """Return this pose further along its path."""
        return Pose(self.values + degrees * (np.arange(self.values.size) == AZIMUTH), self.precision)


@dataclass(frozen=True)
class MeasuredBlade:
    """What the images of one recording told of the blade."""

    pose: Pose | None = None  # in the recording's mean field
    jitter: float = np.nan  # degrees rms
    state: str = ""  # "followed", "faint" or "lost"; empty if the blade was not looked for
    reason: str = ""  # why it was lost
    sweep: float = np.nan  # degrees from the first frame to the second, whatever the settings say
    sweep_uncertainty: float = np.nan
    evidence: float = np.nan  # standard deviations by which the best silhouette stood out, even if it was refused
    turned: float = 0.0  # degrees by which the mean field lies after the mean trigger; only pivcore 0.1 turned fields

    @classmethod
    def from_attrs(cls, attrs: Mapping[Any, Any]) -> "MeasuredBlade":
        pose = None
        if attrs.get("blade_found"):
            name = "blade_silhouette" if "blade_silhouette" in attrs else "blade_pose"
            values = np.array(attrs[name], float)
            values[:BRIEF] = attrs["blade_pose"]
            pose = Pose(values, np.reshape(attrs[f"{name}_precision"], (values.size, values.size)))
        return cls(
            pose=pose,
            jitter=attrs.get("jitter", np.nan),
            state=attrs.get("blade_state", ""),
            reason=attrs.get("blade_note", ""),
            sweep=attrs.get("blade_sweep", np.nan),
            sweep_uncertainty=attrs.get("blade_sweep_uncertainty", np.nan),
            evidence=attrs.get("blade_evidence", np.nan),
            turned=attrs.get("blade_turned", 0.0),
        )

    def to_attrs(self) -> dict[str, Any]:
        attrs: dict[str, Any] = {"blade_found": int(self.pose is not None), "jitter": self.jitter}
        if self.pose:
            attrs |= {"blade_turned": self.turned, "blade_sweep": self.sweep}
            attrs["blade_sweep_uncertainty"] = self.sweep_uncertainty
            for name, pose in (("blade_pose", self.pose.brief()), ("blade_silhouette", self.pose)):
                attrs |= {name: pose.values, f"{name}_precision": pose.precision.ravel()}
        if self.state:
            attrs |= {"blade_state": self.state, "blade_note": self.reason, "blade_evidence": self.evidence}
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
