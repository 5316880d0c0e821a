"""The edges of a straight blade as a camera sees them in perspective, in the plane of `RotorInImage`.

What is nearer to the camera than the light sheet looks larger, about the *foot*: the point of the sheet at which the
camera looks along the span. So the near half of the blade hides the side of the section that faces away from the
foot. Its silhouette is the side that faces the foot, the other side of the magnified near end, and two straight
lines between them. With a magnification of 1 that is the section's own outline.
"""

from typing import NamedTuple

import numpy as np

from pivcore.blade.pose import AZIMUTH, FOOT, MAGNIFICATION, OUTWARD, PITCH
from pivcore.blade.scene import RotorInImage

POINTS = 8  # along one edgelet: a short piece of edge that is measured as a whole
SPACING = 1.25  # cells between them
FEWEST_EDGELETS = 24  # round the section, however small it is in the image
OPPOSITE = -0.7  # cosine between two normals that face away from each other: 135 degrees or more
THIN = 6.5  # cells: where the section is thinner, a filter across one side also meets the other


class Curves(NamedTuple):
    """Edgelets as arrays of shape (edgelets, POINTS): points, unit normals, and the magnification at their depth."""

    points: np.ndarray
    normals: np.ndarray
    magnification: np.ndarray


class Parts(NamedTuple):
    """What a silhouette consists of, as arrays of shape (edgelets, POINTS).

    Each point is a point of the `section` at a `depth`, from 0 in the sheet to 1 at the near end.
    """

    section: np.ndarray
    normals: np.ndarray
    depth: np.ndarray


def outward_normals(points: np.ndarray) -> np.ndarray:
    """Return the unit normals of a counter-clockwise outline that is open at its tail."""
    along = np.gradient(points)
    return -1j * along / abs(along)


class Silhouette:
    """Places the blade's edges for any pose."""

    def __init__(self, imaged: RotorInImage) -> None:
        self.imaged = imaged
        x, y = imaged.chord * (imaged.rotor.section() - (imaged.rotor.mount, 0)).T
        corners = x + 1j * y
        if np.sum((corners.conj() * np.roll(corners, -1)).imag) < 0:
            corners = corners[::-1]
        corners = np.roll(corners, -corners.real.argmax())  # from the tail, so that no edgelet wraps round it
        self._corners = np.append(corners, corners[0])
        self._lengths = np.append(0, np.cumsum(abs(np.diff(self._corners))))
        self.girth = float(self._lengths[-1])
        self.edgelets = max(FEWEST_EDGELETS, round(self.girth / (POINTS * SPACING)))
        self._outline = self.outline(POINTS * self.edgelets)
        self._normals = outward_normals(self._outline)
        opposite = (self._normals[:, None] * self._normals.conj()).real < OPPOSITE
        thickness = np.where(opposite, abs(self._outline[:, None] - self._outline), imaged.chord).min(axis=1)
        thin = thickness < min(THIN, 0.2 * np.percentile(thickness, 90) + 1)
        self.thin = thin.reshape(-1, POINTS).mean(axis=1) >= 0.5  # of the section's edgelets

    def outline(self, count: int) -> np.ndarray:
        """Return evenly spaced points of the section, counter-clockwise from its tail, about the mount point."""
        return np.interp((np.arange(count) + 0.25) * self.girth / (count - 0.5), self._lengths, self._corners)

    def placement(self, pose: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the section's turn, the mount point and the foot, for poses along the last axis of `pose`."""
        imaged = self.imaged
        late = np.radians(pose[AZIMUTH] - imaged.azimuth)
        mount = 1j * (imaged.rotor.radius + pose[OUTWARD]) / imaged.cell * np.exp(1j * late)
        foot = imaged.middle + (pose[FOOT][0] + 1j * pose[FOOT][1]) / imaged.cell
        return np.exp(1j * (late - np.radians(pose[PITCH]))), mount, foot

    def parts(self, pose: np.ndarray) -> Parts:
        """Return the edgelets that show at `pose`."""
        section, normals = (each.reshape(-1, POINTS) for each in (self._outline, self._normals))
        if pose[MAGNIFICATION] <= 1:
            return Parts(section, normals, np.zeros(section.shape))
        turn, mount, foot = self.placement(pose)
        rays = self._outline + (mount - foot) / turn
        faces = (self._normals * rays.conj()).real < 0
        shown = faces.reshape(-1, POINTS).mean(axis=1)
        pieces = []
        for depth, kept in ((0.0, shown > 0.7), (1.0, shown < 0.3)):
            pieces.append(Parts(section[kept], normals[kept], np.full(section[kept].shape, depth)))
        for at in np.flatnonzero(faces != np.roll(faces, 1)):
            count = int(abs(rays[at]) * (pose[MAGNIFICATION] - 1) / (POINTS * SPACING))
            depths = (np.arange(count * POINTS).reshape(count, POINTS) + 0.5) / max(count * POINTS, 1)
            normal = (1j if faces[at] else -1j) * rays[at] / abs(rays[at])
            pieces.append(Parts(np.full(depths.shape, self._outline[at]), np.full(depths.shape, normal), depths))
        return Parts(*(np.concatenate(each) for each in zip(*pieces)))

    def curves(self, parts: Parts, pose: np.ndarray) -> Curves:
        """Return where `parts` lie at `pose`."""
        turn, mount, foot = self.placement(pose)
        magnification = 1 + parts.depth * (pose[MAGNIFICATION] - 1)
        return Curves(foot + magnification * (mount + turn * parts.section - foot), turn * parts.normals, magnification)

    def ends(self, pose: np.ndarray, count: int | None = None) -> np.ndarray:
        """Return the outline in the sheet and at the near end, on (2, point): its own corners, or `count` points."""
        section = self.outline(count) if count else self._corners
        turn, mount, foot = self.placement(pose)
        return foot + np.outer([1, pose[MAGNIFICATION]], mount + turn * section - foot)
