"""What is printed on a board."""

from dataclasses import dataclass

import cv2
import numpy as np

from calibration.boards.board import Board
from scanner.arrays import Array

_MARKER_SIDE = 0.72  # of a square
_MARKER_CELLS = 6  # 4 x 4 bits in a black frame


@dataclass(frozen=True, eq=False)
class Tiles:
    """A print of black and white rectangles on an uneven grid."""

    x_edges_mm: Array
    y_edges_mm: Array
    dark: Array  # (rows, columns) bool


def printed_size_mm(board: Board) -> Array:
    """Width and height of the pattern, out to the far side of the outer squares."""
    return np.asarray(2 * (board.half_size_mm + board.pitch_mm))


def circle_radius_mm(board: Board) -> float:
    return board.pitch_mm * (0.4 if board.kind == "staggered" else 0.25)


def tiles(board: Board) -> Tiles:
    """The squares of a chessboard, black at the top left, with OpenCV's markers on a ChArUco board."""
    dark = np.indices((board.rows + 1, board.columns + 1)).sum(axis=0) % 2 == 0
    cuts = np.zeros(1)
    if board.kind == "charuco":
        cuts = np.append(0, 0.5 + _MARKER_SIDE * np.linspace(-0.5, 0.5, _MARKER_CELLS + 1))
        dark = _with_markers(dark)
    x_edges, y_edges = (
        (np.append(np.add.outer(np.arange(count), cuts), count) - count / 2) * board.pitch_mm
        for count in (board.columns + 1, board.rows + 1)
    )
    return Tiles(x_edges, y_edges, dark)


def _with_markers(dark_squares: Array) -> Array:
    dictionary = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_1000)
    side = _MARKER_CELLS + 2
    dark = np.kron(dark_squares, np.ones((side, side), dtype=bool))
    for number, (top, left) in enumerate(np.argwhere(~dark_squares) * side + 1):
        marker = dictionary.generateImageMarker(number, _MARKER_CELLS)
        dark[top : top + _MARKER_CELLS, left : left + _MARKER_CELLS] = marker == 0
    return dark
