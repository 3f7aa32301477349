"""Robots' poses as their makers write them. In memory, N poses are an array (N, 4, 4) in mm."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from scanner.arrays import Array
from scanner.errors import InputError, suggest
from scanner.units import scale_of

_MOST_SCALE_ERROR = 0.02  # a rotation typed to two decimals is this far from a true one
_LARGEST = 1e9
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NUMBER_OR_NAME = re.compile(rf"({_NUMBER})|[^\W\d][\w.]*")
_LABELLED = re.compile(rf"\b([a-z]\w*)[\"']?\s*[:=\s]\s*({_NUMBER})", re.IGNORECASE)
# ABB's position and quaternion, before the arm's configuration and the external axes.
_ROBTARGET = re.compile(r"\[\s*(\[[^][,]+(?:,[^][,]+){2}\]\s*,\s*\[[^][,]+(?:,[^][,]+){3}\])\s*,\s*\[")
_COMMENT = re.compile(r"^\s*[;/%&].*|[#!].*", re.MULTILINE)


@dataclass(frozen=True)
class Convention:
    labels: tuple[str, ...]  # of the position and the orientation, in order
    unit: str
    rotation: Callable[[Array], Any]


def _fixed_axes(angles_deg: Array) -> Any:
    return Rotation.from_euler("xyz", angles_deg, degrees=True)


CONVENTIONS = {
    "ur": Convention(("x", "y", "z", "rx", "ry", "rz"), "m", Rotation.from_rotvec),
    "kuka": Convention(tuple("xyzabc"), "mm", lambda angles_deg: _fixed_axes(angles_deg[:, ::-1])),
    "fanuc": Convention(tuple("xyzwpr"), "mm", _fixed_axes),
    "yaskawa": Convention(("x", "y", "z", "rx", "ry", "rz"), "mm", _fixed_axes),
    "abb": Convention(("x", "y", "z", "q1", "q2", "q3", "q4"), "mm", lambda q: Rotation.from_quat(np.roll(q, -1, 1))),
    "ros": Convention(tuple("xyzxyzw"), "m", Rotation.from_quat),
}


@dataclass(frozen=True, eq=False)
class RobotPoses:
    base_from_flange: Array  # (N, 4, 4)
    rows: Array | None = None  # (N, 6 or 7) as they were written, unless that was as matrices


def rigid(rotations: Array, translations: Array) -> Array:
    poses = np.zeros((*rotations.shape[:-2], 4, 4))
    poses[..., :3, :3], poses[..., :3, 3], poses[..., 3, 3] = rotations, translations, 1
    return poses


def inverted(poses: Array) -> Array:
    back = np.swapaxes(poses[..., :3, :3], -1, -2)
    return rigid(back, -(back @ poses[..., :3, 3:])[..., 0])


def stretched(poses: Array, scale: float) -> Array:
    return rigid(poses[..., :3, :3], scale * poses[..., :3, 3])


def nearest_rotations(matrices: Array) -> Array:
    left, _, right = np.linalg.svd(matrices)
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., np.newaxis]
    return np.asarray(left @ right)


def convention_of(robot: str | None) -> Convention | None:
    """None stands for matrices."""
    name = (robot or "matrix").strip().lower()
    if name != "matrix" and name not in CONVENTIONS:
        raise InputError(f"There is no pose format {robot!r}. {suggest(name, [*CONVENTIONS, 'matrix'])}")
    return CONVENTIONS.get(name)


def as_poses(given: Any, what: str, robot: str | None = None, unit: str | None = None) -> RobotPoses:
    """From a list of matrices, of `Transform`s, or of a `robot`'s six or seven numbers. `unit` overrides its own."""
    convention = convention_of(robot)
    try:
        values = np.array([getattr(pose, "matrix", pose) for pose in given], dtype=np.float64)
        values = values.reshape(len(values), -1)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be one or more poses, all of the same count of numbers.") from None
    _refuse(~(np.abs(values) < _LARGEST).all(axis=1), what, "holds a number that is missing or far too large")
    if values.shape[1] in (12, 16):
        return RobotPoses(stretched(_checked_matrices(values.reshape(len(values), -1, 4), what), scale_of(unit)))
    if not convention:
        raise InputError(
            f"{what} have {values.shape[1]} numbers each, and so are not 4 x 4 matrices. "
            f"Name the robot's format with --robot: {', '.join(CONVENTIONS)}."
        )
    if values.shape[1] != len(convention.labels):
        raise InputError(f"{what} have {values.shape[1]} numbers each. {robot} writes {' '.join(convention.labels)}.")
    if values.shape[1] == 7:
        lengths = np.linalg.norm(values[:, 3:], axis=1)
        _refuse(np.abs(lengths - 1) > _MOST_SCALE_ERROR, what, "does not end in a quaternion of length 1")
    rotations = convention.rotation(values[:, 3:]).as_matrix()
    return RobotPoses(rigid(rotations, values[:, :3] * scale_of(unit or convention.unit)), values)


def _refuse(faulty: Any, what: str, fault: str) -> None:
    if faulty.any():
        raise InputError(f"{what}: pose {faulty.argmax()} (counting from 0) {fault}. Correct it.")


def _checked_matrices(matrices: Array, what: str) -> Array:
    if matrices.shape[1] == 4:
        odd = np.abs(matrices[:, 3] - (0, 0, 0, 1)).max(axis=1) > _MOST_SCALE_ERROR
        _refuse(odd, what, "does not end in the row 0 0 0 1, and may be transposed")
    rotations = nearest_rotations(matrices[:, :3, :3])
    _refuse(np.abs(rotations - matrices[:, :3, :3]).max(axis=(1, 2)) > _MOST_SCALE_ERROR, what, "scales or mirrors")
    return rigid(rotations, matrices[:, :3, 3])


def parse_poses(text: str, what: str, robot: str | None = None, unit: str | None = None) -> RobotPoses:
    """A pose a line, or labelled values as a controller lists them. Names, brackets and headings are passed over."""
    convention, text = convention_of(robot), _COMMENT.sub("", text).replace("\u2212", "-")
    rows = _labelled_rows(text, convention.labels, what) if convention else []
    rows = rows or [row for line in text.splitlines() if (row := _numbers(line))]
    if not convention and (len(rows) == 1 or all(len(row) in (1, 4) for row in rows)):
        numbers = [number for row in rows for number in row]  # JSON, or a matrix's rows on lines of their own
        if len(numbers) % 16 == 0:
            rows = [numbers[start : start + 16] for start in range(0, len(numbers), 16)]
    return as_poses(rows, what, robot, unit)


def _numbers(line: str) -> list[float]:
    if robtarget := _ROBTARGET.search(line):
        line = robtarget[1]
    elif "." not in line and re.search(r"\d,\d+[;\t ]+[-+]?\d", line):
        line = line.replace(",", ".")  # decimal commas
    return [float(number) for number in _NUMBER_OR_NAME.findall(line) if number]


def _labelled_rows(text: str, labels: tuple[str, ...], what: str) -> list[list[float]]:
    found: dict[str, list[float]] = {label: [] for label in labels}
    for label, number in _LABELLED.findall(text):
        found.get(label.lower(), []).append(float(number))
    if not (found["x"] and found["y"]):
        return []
    count = len(found["x"]) // labels.count("x")
    if any(len(found[label]) != count * labels.count(label) for label in labels):
        raise InputError(f"{what} do not each give {' '.join(labels).upper()}. Check them, and --robot.")
    return [[found[label].pop(0) for label in labels] for _ in range(count)]
