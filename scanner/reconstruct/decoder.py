"""From frames to projector coordinates. Needs no rig."""

from dataclasses import dataclass

import numpy as np

from scanner.arrays import Array
from scanner.cloud import count_rejected
from scanner.patterns.sequence import Sequence
from scanner.progress import Progress, silent
from scanner.reconstruct.bands import for_bands
from scanner.reconstruct.buffers import Buffers
from scanner.reconstruct.cloud_rows import pairs_call, write_mean, write_status
from scanner.reconstruct.decoding.findings import Findings
from scanner.reconstruct.decoding.reading import Reading, checked_frames
from scanner.reconstruct.diagnosis import diagnose
from scanner.reconstruct.plan import plan_sequence
from scanner.reconstruct.reflections import reflection_warnings
from scanner.simd import Call, Step


@dataclass(frozen=True, eq=False)
class Decoded:
    """What each camera pixel saw of the projector."""

    projector: Array  # (H, W, 2) float32 x and y; NaN where unmeasured, and for an axis that is not coded
    sigma_px: Array  # (H, W, 2) their predicted standard deviations
    modulation: Array  # (H, W) float32 amplitude of the finest fringes or the stripes, in grey levels
    brightness: Array  # (H, W) float32 mean picture; it needs no white frame
    status: Array  # (H, W) uint8 `Status`
    warnings: tuple[str, ...] = ()
    doubtful: Array | None = None  # (H, W) bool: coordinates that only `keep_doubtful` kept, if there are any

    @property
    def rejected(self) -> dict[str, int]:
        """How many pixels each cause removed."""
        return count_rejected(self.status)


class Decoder:
    """Called with (frames, H, W) of one sequence, it gives `projector` and `sigma_px` (H, W, 2), `modulation`,
    `brightness`, `status`, `rejected` and `warnings`. It refuses a sequence that cannot give a unique coordinate."""

    def __init__(self, sequence: Sequence, *, remove_ripple: bool = True, keep_doubtful: bool = False) -> None:
        plan_sequence(sequence)
        self._sequence, self._remove_ripple, self._keep_doubtful = sequence, remove_ripple, keep_doubtful
        self._buffers = Buffers()

    def __call__(self, frames: Array, *, progress: Progress = silent) -> Decoded:
        frames = checked_frames(frames, self._sequence)
        reading = Reading(Findings(frames, self._sequence), self._buffers, self._remove_ripple, progress)
        seen, (height, width) = reading.coordinates, reading.shape
        projector, sigma_px = (self._buffers.empty((height, width, 2), np.float32) for _ in range(2))
        modulation, brightness = (self._buffers.empty(reading.shape, np.float32) for _ in range(2))
        status = self._buffers.empty(reading.shape, np.uint8)
        calls = [
            Call(write_status, seen, None, None, status),
            pairs_call(self._sequence, [own.position_px for own in seen], status, projector),
            pairs_call(self._sequence, [own.sigma_px for own in seen], status, sigma_px),
            Call(write_mean, tuple(own.amplitude for own in seen), modulation),
            Call(write_mean, tuple(own.mean for own in seen), brightness),
        ]
        for_bands(height, reading.pipeline(Step(calls)).run, "Decoding", progress)
        projector, sigma_px, modulation, brightness, status = map(
            reading.cropped, (projector, sigma_px, modulation, brightness, status)
        )
        diagnosis = diagnose(reading.findings)
        reflections = reflection_warnings(reading.findings)
        doubtful = diagnosis.withhold(status, (projector, sigma_px), self._keep_doubtful)
        warnings = diagnosis.warnings(self._keep_doubtful) + reflections
        return Decoded(projector, sigma_px, modulation, brightness, status, warnings, doubtful)
