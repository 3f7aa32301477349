"""Finds a rig from captures of a board, and judges it. The names listed here are the public interface.

poses = [calibration.observe(capture, board, name) for name, capture in captures.items()]
rig = calibration.calibrate(poses).rig
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from calibration.boards.board import BOARD_KINDS, DEFAULT_BOARD, Board
    from calibration.boards.pdf import save_board_pdf
    from calibration.boards.virtual import board_scene, virtual_poses
    from calibration.errors import UnusablePose
    from calibration.field import Check, board_pose, check_rig, refit_rig
    from calibration.observing.detection import find_board
    from calibration.observing.observation import Observation, observe
    from calibration.record import describe_rig
    from calibration.solving import calibrate
    from calibration.sources import observe_folders
    from calibration.verdict.coverage import Coverage, measure_coverage
    from calibration.verdict.figures import calibration_figures, coverage_figure
    from calibration.verdict.report import save_calibration_report
    from calibration.verdict.result import Calibration

__all__ = [
    "BOARD_KINDS",
    "DEFAULT_BOARD",
    "Board",
    "Calibration",
    "Check",
    "Coverage",
    "Observation",
    "UnusablePose",
    "board_pose",
    "board_scene",
    "calibrate",
    "calibration_figures",
    "check_rig",
    "coverage_figure",
    "describe_rig",
    "find_board",
    "measure_coverage",
    "observe",
    "observe_folders",
    "refit_rig",
    "save_board_pdf",
    "save_calibration_report",
    "virtual_poses",
]

# Loaded on first use, so that importing the package does not wait for OpenCV, SciPy and matplotlib.
_MODULE_OF = {
    "BOARD_KINDS": "boards.board",
    "DEFAULT_BOARD": "boards.board",
    "Board": "boards.board",
    "Calibration": "verdict.result",
    "Check": "field",
    "Coverage": "verdict.coverage",
    "Observation": "observing.observation",
    "UnusablePose": "errors",
    "board_pose": "field",
    "board_scene": "boards.virtual",
    "calibrate": "solving",
    "calibration_figures": "verdict.figures",
    "check_rig": "field",
    "coverage_figure": "verdict.figures",
    "describe_rig": "record",
    "find_board": "observing.detection",
    "measure_coverage": "verdict.coverage",
    "observe": "observing.observation",
    "observe_folders": "sources",
    "refit_rig": "field",
    "save_board_pdf": "boards.pdf",
    "save_calibration_report": "verdict.report",
    "virtual_poses": "boards.virtual",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'calibration' has no attribute {name!r}")
    return getattr(import_module(f"calibration.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
