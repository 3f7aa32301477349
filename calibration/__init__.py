"""Finds a rig from captures of a board, and judges it. The names listed here are the public interface;
submodules may change.

poses = [calibration.observe(capture, board, name) for name, capture in captures.items()]
rig = calibration.calibrate(poses).rig
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from calibration.boards.board import Board
    from calibration.errors import UnusablePose
    from calibration.field import Check, check_rig, refit_rig
    from calibration.observing.observation import Observation, observe
    from calibration.solving import calibrate
    from calibration.verdict.report import save_calibration_report
    from calibration.verdict.result import Calibration

__all__ = [
    "Board",
    "Calibration",
    "Check",
    "Observation",
    "UnusablePose",
    "calibrate",
    "check_rig",
    "observe",
    "refit_rig",
    "save_calibration_report",
]

# Loaded on first use, so that importing the package does not wait for OpenCV, SciPy and matplotlib.
_MODULE_OF = {
    "Board": "boards.board",
    "Calibration": "verdict.result",
    "Check": "field",
    "Observation": "observing.observation",
    "UnusablePose": "errors",
    "calibrate": "solving",
    "check_rig": "field",
    "observe": "observing.observation",
    "refit_rig": "field",
    "save_calibration_report": "verdict.report",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'calibration' has no attribute {name!r}")
    return getattr(import_module(f"calibration.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
