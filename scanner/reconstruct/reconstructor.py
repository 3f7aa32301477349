"""From frames to a cloud."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from scanner.arrays import Array
from scanner.capture import Capture
from scanner.cloud import Cloud
from scanner.errors import InputError
from scanner.geometry.rig import Rig
from scanner.patterns.sequence import Sequence
from scanner.progress import Progress, silent
from scanner.reconstruct.buffers import Buffers
from scanner.reconstruct.decoding.findings import Findings
from scanner.reconstruct.decoding.reading import Reading, checked_frames
from scanner.reconstruct.filters.finishing import finish
from scanner.reconstruct.one_camera import OneCamera
from scanner.reconstruct.options import Filters
from scanner.reconstruct.plan import plan_sequence
from scanner.reconstruct.several_cameras import SeveralCameras
from scanner.reconstruct.triangulation.tables import CameraRays

_FIRST = "the rig's camera"


class Reconstructor:
    """Build it once for a sequence and a rig. Called with (frames, H, W), and optionally `colour=`, `maps=True`,
    `cameras=` and `progress=`, it gives a `Cloud`."""

    def __init__(self, sequence: Sequence, rig: Rig, filters: Filters | None = None) -> None:
        plan_sequence(sequence)
        self._sequence, self._rig, self._filters, self._buffers = sequence, rig, filters or Filters(), Buffers()
        self._first = OneCamera(sequence, rig, self._filters, self._buffers, _FIRST) if rig.has_projector else None
        self._rays = self._first.rays if self._first else CameraRays(rig.camera, None)
        self._several = SeveralCameras(sequence, rig, self._filters, self._buffers, self._first, self._rays)

    def __call__(
        self,
        frames: Array,
        *,
        colour: Array | None = None,
        maps: bool = False,
        progress: Progress = silent,
        cameras: Mapping[str, Capture | Array] | None = None,
    ) -> Cloud:
        """`frames` is (frames, H, W). `colour` (H, W, 3) replaces the grey texture.

        With `maps`, the cloud also keeps the projector coordinates and the modulation. `cameras` holds each further
        camera's frames by its name, as `Capture.cameras` does.
        """
        frames = checked_frames(frames, self._sequence)
        rays = self._rays.for_frames(frames.shape)
        if colour is not None and colour.shape != (*frames.shape[1:], 3):
            raise InputError(f"The colour picture has shape {colour.shape}; give {(*frames.shape[1:], 3)}.")
        further, cautions = self._several.checked(cameras or {})
        reading = Reading(self._findings(frames), self._buffers, self._filters.remove_ripple, progress)
        cloud = (
            self._first(reading, maps, progress)
            if self._first and not further
            else self._several(reading, further, maps, progress)
        )
        cloud = finish(cloud, self._filters, rays, self._rig.camera.fx, progress)
        if cloud.projector is not None:
            cloud.projector[cloud.status != 0] = np.nan
        return replace(cloud, texture=cloud.texture if colour is None else colour, warnings=cautions + cloud.warnings)

    def _findings(self, frames: Array) -> Findings:
        return Findings(frames, self._sequence, self._rig.camera_noise)
