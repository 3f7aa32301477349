"""The HTML report of a calibration."""

import math
from pathlib import Path

import numpy as np

from calibration.adjustment.model import LENS_NAMES, devices, intrinsics
from calibration.verdict.figures import calibration_figures
from calibration.verdict.result import Calibration, figure
from scanner.arrays import Array
from scanner.files.reports import Section, save_report
from scanner.geometry.rig import camera_title
from scanner.geometry.transform import Transform


def save_calibration_report(path: Path | str, calibration: Calibration) -> None:
    """Write one HTML page: the verdict, maps of the expected error, the residuals, the coverage and the lenses."""
    uncertainty, record = calibration.uncertainty, calibration.rig.calibration
    plots = calibration_figures(calibration)
    texts = {
        "Expected error": [
            "What the rig's uncertainty adds to a scan, across the camera's picture: one standard "
            f"deviation, after a rigid fit. It is {figure(uncertainty.expected_mm)} mm RMS where the boards "
            f"were (inside the white line) and at most {figure(uncertainty.worst_mm)} mm elsewhere. "
            "Grey is not lit.",
            "Each scan's own noise comes on top, and so does any error in the size given for the board.",
        ],
        "Poses": ["The last four columns scan each pose with a rig that was found without it."],
        "Residuals": ["Each pose has a colour. Arrows should point every way: a swirl means a lens fits badly."],
        "Coverage": [calibration.hint],
        "Board shape": ["The board as the adjustment found it. These faults are allowed for."],
    }
    tables = {"Poses": _pose_table(calibration)}
    notes = [
        f"Board {record['board']}, calibrated {record['date']}.",
        *(f"Left out {name}: {cause}" for name, cause in calibration.left_out.items()),
        *(
            f"{seen.name} is used without {camera_title(camera)}: {cause}"
            for seen in calibration.fit.observations
            for camera, cause in seen.unseen.items()
        ),
        *calibration.warnings,
    ]
    sections = [
        Section("Summary", notes),
        *(Section(title, texts[title], tables.get(title, []), [plot]) for title, plot in plots.items()),
        Section(
            "Lenses",
            ["With one standard deviation. A dash is a term that the poses do not support."],
            _lens_table(calibration),
        ),
    ]
    for name, (_, _, columns, camera) in devices(calibration.rig).items():
        if columns:
            pose = calibration.rig.from_first(camera) if camera else calibration.rig.projector_from_camera
            text = f"{camera or name}_from_camera. The baseline is {figure(math.hypot(*pose.translation), 5)} mm."
            table = _relative_pose(pose, uncertainty.rig_sigmas[columns])
            sections.append(Section(f"Pose of the {name}" if camera else "Relative pose", [text], table))
    save_report(Path(path), "Calibration", calibration.verdict, calibration.grade == "good" or None, sections)


def _pose_table(calibration: Calibration) -> list[list[str]]:
    header = [
        "Pose",
        "Corners",
        "Patches",
        "Camera px",
        "Projector px",
        "Error mm",
        "Trueness %",
        "Flatness mm",
        "Misalignment px",
    ]
    rows = [
        [
            f"{pose.name}, {pose.camera}" if pose.camera else pose.name,
            str(pose.corner_count),
            str(pose.sample_count),
            *(figure(value) for value in (pose.camera_px, pose.projector_px, pose.held_out.error_mm)),
            f"{pose.held_out.trueness_percent:+.4f}",
            *(figure(value) for value in (pose.held_out.flatness_mm, pose.held_out.epipolar_px)),
        ]
        for pose in calibration.views
    ]
    return [header, *rows]


def _with_sigma(value: float, sigma: float) -> str:
    if value == 0 or not sigma > 0:
        return "–"
    decimals = max(0, 1 - int(np.floor(np.log10(sigma))))
    return f"{value:.{decimals}f} ± {sigma:.{decimals}f}"


def _lens_table(calibration: Calibration) -> list[list[str]]:
    each, sigmas = devices(calibration.rig), calibration.uncertainty.rig_sigmas
    columns = [map(_with_sigma, intrinsics(own.lens), sigmas[own.of_lens]) for own in each.values()]
    header = ["", *(name[0].upper() + name[1:] for name in each)]
    return [header, *(list(row) for row in zip(LENS_NAMES, *columns, strict=True))]


def _relative_pose(pose: Transform, sigmas: Array) -> list[list[str]]:
    return [
        ["", "x", "y", "z"],
        [
            "Rotation, degrees",
            *map(_with_sigma, np.degrees(pose.rotation_vector_rad), np.degrees(sigmas[:3])),
        ],
        ["Translation, mm", *map(_with_sigma, pose.translation, sigmas[3:])],
    ]
