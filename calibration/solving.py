"""From observed poses to a rig with its verdict, or to a refusal with its reason."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from calibration.adjustment.bundle_adjustment import bundle_adjust
from calibration.observing.observation import Observation
from calibration.record import record_of
from calibration.threads import one_thread
from calibration.verdict.coverage import measure_coverage
from calibration.verdict.plausibility import doubts, require_determined, require_plausible
from calibration.verdict.result import Calibration, pose_results
from calibration.verdict.screening import require_enough, screened
from calibration.verdict.uncertainty import predict_uncertainty
from scanner.errors import ScannerError
from scanner.progress import Progress, silent

_MOST_OUTLIERS = 1 / 3  # of the poses: more are not mishaps, but a second rig


def calibrate(
    observations: Sequence[Observation],
    left_out: Mapping[str, str] | None = None,
    *,
    print_errors: bool = True,
    progress: Progress = silent,
) -> Calibration:
    """The `Calibration` that four or more observations give, by bundle adjustment. Raises `ScannerError` with the
    reason if they give no rig that can be trusted.

    `left_out` holds the causes, by name, for poses that gave no observation; they go into the record.
    `print_errors` lets each corner stray from the drawing, as far as the poses agree that it does.
    """
    kept, causes = screened(observations, left_out or {})
    with one_thread():
        try:
            return _solved(kept, causes, print_errors, progress)
        except np.linalg.LinAlgError:
            raise ScannerError(
                "No rig fits these poses. Check the board's description and the frames' description."
            ) from None


def _solved(
    observations: list[Observation], causes: dict[str, str], print_errors: bool, progress: Progress
) -> Calibration:
    fit, outliers = bundle_adjust(observations, print_errors, progress)
    causes |= outliers
    require_enough(fit.observations, causes)
    if len(outliers) > _MOST_OUTLIERS * len(observations):
        raise ScannerError(
            f"The poses do not agree on one rig: {', '.join(outliers)} differ from the rest. The camera or the "
            "projector was moved, zoomed or refocused. Fix both firmly, and take all poses again."
        )
    require_plausible(fit)
    progress("Judging the result", 0, 0)
    coverage = measure_coverage(fit.observations, fit.model)
    uncertainty = predict_uncertainty(fit)
    require_determined(fit, uncertainty, coverage.hint)
    warnings = (*doubts(fit, uncertainty), *_warnings_of_poses(fit.observations))
    calibration = Calibration(fit.model.rig, pose_results(fit), causes, warnings, coverage, uncertainty, fit)
    return replace(calibration, rig=replace(calibration.rig, calibration=record_of(calibration)))


def _warnings_of_poses(observations: Sequence[Observation]) -> list[str]:
    names: dict[str, list[str]] = {}
    for seen in observations:
        for warning in seen.warnings:
            names.setdefault(warning, []).append(seen.name)
    return [f"{', '.join(own)}: {warning}" for warning, own in names.items()]
