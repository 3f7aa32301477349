"""A calibrated camera and projector, and any further cameras."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from scanner.arrays import Array
from scanner.errors import InputError
from scanner.geometry.lens import Lens
from scanner.geometry.transform import Transform
from scanner.patterns.sequence import AXES, Axis


@dataclass(frozen=True)
class CameraNoise:
    """The variance of a pixel's value, in grey levels squared: dark_variance + gain * value."""

    dark_variance: float
    gain: float


FIRST_CAMERA = ""  # its name, where all cameras are listed together


def camera_title(name: str) -> str:
    """For messages about a rig that has several."""
    return f"the camera {name!r}" if name else "the first camera"


@dataclass(frozen=True, eq=False)
class FurtherCamera:
    lens: Lens
    from_camera: Transform  # from the first camera's frame to its own


_UNCALIBRATED = Lens(None, None, np.nan, np.nan, np.nan, np.nan)
_NOWHERE = Transform(np.full((3, 3), np.nan), np.full(3, np.nan))


@dataclass(frozen=True, eq=False)
class Rig:
    """A calibration: the lenses of a `camera` and a `projector`, the pose between them, and its `baseline_mm`.

    With further `cameras` the projector may be left out. Its numbers are then NaN, and `has_projector` is false.
    """

    camera: Lens
    projector: Lens = _UNCALIBRATED
    projector_from_camera: Transform = _NOWHERE
    camera_noise: CameraNoise | None = None  # None: estimated from each capture
    calibration: Mapping[str, Any] = field(default_factory=dict)  # when and how it was made, as plain JSON
    assumptions: tuple[str, ...] = ()  # what had to be assumed in reading another tool's file; not stored
    cameras: Mapping[str, FurtherCamera] = field(default_factory=dict)
    # Another tool's file names no camera. Its second device is a camera if the capture has two, and else the projector.
    second_is_open: bool = False

    @property
    def has_projector(self) -> bool:
        return not np.isnan(self.projector.fx)

    def seen_by(self, name: str) -> "Rig":
        """The one-camera rig of a camera, in its own frame."""
        if name == FIRST_CAMERA:
            return replace(self, cameras={})
        own = self.cameras[name]
        return Rig(own.lens, self.projector, self.projector_from_camera @ own.from_camera.inverse())

    def from_first(self, name: str) -> Transform:
        """From the first camera's frame to that of any camera."""
        return Transform() if name == FIRST_CAMERA else self.cameras[name].from_camera

    def for_cameras(self, names: Collection[str]) -> "Rig":
        """The rig for a capture that has these further cameras."""
        if not self.second_is_open or len(names) != 1:
            return self
        (name,) = names
        if self.cameras:
            return replace(self, cameras={name: next(iter(self.cameras.values()))}, second_is_open=False)
        second = FurtherCamera(self.projector, self.projector_from_camera)
        return Rig(self.camera, calibration=self.calibration, cameras={name: second})

    @property
    def baseline_mm(self) -> float:
        return float(np.linalg.norm(_partner(self).from_camera.translation))

    @property
    def depth_axis(self) -> Axis:
        """The projector axis along which depth moves a point most, and so the one to code."""
        along_x, along_y = sideways_baseline_mm(self)
        lens = _partner(self).lens
        return "x" if along_x * lens.fx >= along_y * lens.fy else "y"

    def require_camera_size(self, name: str, capture: object, size: tuple[int, ...]) -> None:
        lens = self.cameras[name].lens
        if lens.width is not None and (lens.width, lens.height) != size:
            raise InputError(
                f"The rig's camera {name!r} is {lens.width} x {lens.height}, but in {capture} its frames are "
                f"{size[0]} x {size[1]}. Use the rig that took it, or calibrate again."
            )

    def require_sizes(self, capture: object, camera: tuple[int, int], projector: tuple[int, int]) -> None:
        """Refuse the named capture if it was taken at another camera or projector size than the calibration."""
        for device, lens, size in (("camera", self.camera, camera), ("projector", self.projector, projector)):
            if lens.width is not None and (lens.width, lens.height) != size:
                raise InputError(
                    f"The rig's {device} is {lens.width} x {lens.height}, but {capture} was taken with "
                    f"a {device} of {size[0]} x {size[1]}. Use the rig that took it, or calibrate again."
                )


def _partner(rig: Rig) -> FurtherCamera:
    """What depth is measured against. An uncalibrated projector is taken to stand as upright as the second camera."""
    return (
        FurtherCamera(rig.projector, rig.projector_from_camera)
        if rig.has_projector
        else next(iter(rig.cameras.values()))
    )


def axes_to_code(rig: Rig | None) -> tuple[Axis, ...]:
    """The axis that gives depth, or both while there is no rig to say which."""
    return (rig.depth_axis,) if rig else AXES


def sideways_baseline_mm(rig: Rig) -> Array:
    """The baseline across the camera's axis, along the projector's x and y."""
    pose = _partner(rig).from_camera
    translation, forward = pose.translation, pose.rotation[:, 2]
    return np.asarray(np.abs(translation[:2] * forward[2] - translation[2] * forward[:2]))
