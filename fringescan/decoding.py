"""From frames to projector coordinates."""

from pathlib import Path

from fringescan.common import Where, extended
from fringescan.scans import load_frames
from scanner.batch.outcome import why_empty
from scanner.capture import Capture
from scanner.errors import ScannerError
from scanner.files.clouds import save_arrays
from scanner.progress import Progress, silent
from scanner.reconstruct import decoder


class Decoded(decoder.Decoded):
    def save(self, path: Where) -> None:
        """Write the images as an .npz. `ScannerError` if no pixel was decoded."""
        if self.status.all():
            raise ScannerError(why_empty(self.rejected))
        keys = ("projector", "sigma_px", "modulation", "brightness", "status", "doubtful")
        save_arrays(Path(path), {key: getattr(self, key) for key in keys})


def decode(
    capture: Capture | Where,
    sequence: Where | None = None,
    *,
    remove_ripple: bool = True,
    keep_doubtful: bool = False,
    progress: Progress = silent,
) -> Decoded:
    """What each camera pixel saw of the projector. It needs no rig. The result has `projector` and `sigma_px`
    (H, W, 2), in projector pixels and NaN where unmeasured or not coded; `modulation`, `brightness` and `status`
    (H, W); `rejected`, `warnings` and `save(path)`.

    With `keep_doubtful`, coordinates that would be withheld are given, and marked in `doubtful` (H, W).
    """
    capture, guesses = load_frames(capture, sequence, None, progress)
    decode_frames = decoder.Decoder(capture.sequence, remove_ripple=remove_ripple, keep_doubtful=keep_doubtful)
    decoded = decode_frames(capture.frames, progress=progress)
    cause = (why_empty(decoded.rejected),) if decoded.status.all() else ()
    return extended(Decoded, decoded, warnings=(*guesses, *decoded.warnings, *cause))
