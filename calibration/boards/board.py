"""A board's nominal geometry. Its frame has the origin at the centre, x across, y down and z into it."""

import math
import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scanner.arrays import Array
from scanner.errors import InputError, suggest

BOARD_KINDS = ("chess", "charuco", "circles", "staggered")
_OTHER_NAMES = {"chessboard": "chess", "checkerboard": "chess", "circle": "circles", "acircles": "staggered"}
_FEWEST_A_SIDE, MOST_A_SIDE = 3, 100
_MOST_MARKERS = 1000  # in OpenCV's largest dictionaries
_FINEST_MM, _COARSEST_MM = 1e-4, 1e5  # squares, from well under a microscope's target to well over a wall's
_UNIT_SQUARE = np.array([[-1.0, -1.0], [1.0, -1.0], [1.0, 1.0], [-1.0, 1.0]])
_UNIT_DIAMOND = np.array([[0.0, -1.0], [1.0, 0.0], [0.0, 1.0], [-1.0, 0.0]])


@dataclass(frozen=True)
class Board:
    """A calibration board of `columns` x `rows` inner corners or circles, as from `Board.parse("chess:13x9:10")`.

    Both are called corners here, and are numbered along the rows.
    A staggered grid is OpenCV's asymmetric one: rows are one pitch apart and circles in a row are two.
    """

    kind: str
    columns: int
    rows: int
    pitch_mm: float

    def __post_init__(self) -> None:
        if self.kind not in BOARD_KINDS:
            raise InputError(f"There is no board kind {self.kind!r}. {suggest(self.kind, BOARD_KINDS)}")
        if not all(_FEWEST_A_SIDE <= side <= MOST_A_SIDE for side in (self.columns, self.rows)):
            raise InputError(
                f"A board of {self.columns} x {self.rows} is outside the limits: "
                f"give {_FEWEST_A_SIDE} to {MOST_A_SIDE} corners a side."
            )
        if not _FINEST_MM <= self.pitch_mm <= _COARSEST_MM:
            raise InputError(f"A board's squares cannot be {self.pitch_mm:g} mm. Give their measured size.")
        if self.kind == "charuco" and (self.columns + 1) * (self.rows + 1) // 2 > _MOST_MARKERS:
            raise InputError(f"A ChArUco board holds at most {_MOST_MARKERS} markers. Use fewer squares.")

    @staticmethod
    def parse(text: str) -> "Board":
        """From a description such as chess:13x9:10."""
        pattern = r"([a-z]+):([0-9]{1,6})[x×]([0-9]{1,6}):([0-9]*[.,]?[0-9]+)(?:mm)?"
        parts = re.fullmatch(pattern, "".join(text.lower().split()))
        if not parts:
            raise InputError(
                f"Cannot read the board {text!r}. Write it like chess:13x9:10: "
                "the kind, the inner corners across and down, and the square in mm."
            )
        kind = _OTHER_NAMES.get(parts[1], parts[1])
        return Board(kind, int(parts[2]), int(parts[3]), float(parts[4].replace(",", ".")))

    def __str__(self) -> str:
        return f"{self.kind}:{self.columns}x{self.rows}:{np.format_float_positional(self.pitch_mm, trim='-')}"

    @property
    def has_squares(self) -> bool:
        return self.kind in ("chess", "charuco")

    @cached_property
    def corners_mm(self) -> Array:
        """(N, 2) nominal positions."""
        row, column = np.divmod(np.arange(self.rows * self.columns), self.columns)
        steps = np.column_stack([2 * column + row % 2 if self.kind == "staggered" else column, row])
        return np.asarray((steps - steps.max(axis=0) / 2) * self.pitch_mm)

    @cached_property
    def half_size_mm(self) -> Array:
        """From the centre to the outermost corners, across and down."""
        return np.asarray(self.corners_mm.max(axis=0))

    @property
    def diagonal_mm(self) -> float:
        return 2 * math.hypot(*self.half_size_mm)

    def renumbered(self, quarter_turns: int) -> Array | None:
        """The corner on which each corner lands when the board turns, or None if the grid does not fit."""
        return _landed(self.corners_mm / self.pitch_mm, quarter_turns)

    def renumbered_patches(self, quarter_turns: int) -> Array | None:
        return _landed(self.patches_mm.mean(axis=1) / self.pitch_mm, quarter_turns)

    @property
    def symmetries(self) -> tuple[int, ...]:
        """The quarter turns, 0 among them, after which the print looks the same."""
        if self.kind == "charuco":
            return (0,)
        fitting = [turns for turns in range(4) if self.renumbered(turns) is not None]
        if self.kind != "chess":
            return tuple(fitting)
        squares = np.indices((self.rows + 1, self.columns + 1)).sum(axis=0) % 2
        return tuple(turns for turns in fitting if np.array_equal(np.rot90(squares, turns), squares))

    @cached_property
    def patches_mm(self) -> Array:
        """(M, 4, 2) outlines of the places between the corners that keep clear of the print's edges.

        Blur shifts decoded coordinates towards the brighter side of an edge. Each square's patch is
        centred in it, so that what reaches the patch from opposite edges cancels.
        """
        grid = self.corners_mm.reshape(self.rows, self.columns, 2)
        if self.kind == "staggered":
            centres = (grid[1:-1, 1:] + grid[1:-1, :-1]) / 2
        else:
            centres = (grid[1:, 1:] + grid[:-1, :-1]) / 2
        centres = centres.reshape(-1, 1, 2)
        # A marker's edges cancel only all together, so its patch goes out to the white rim.
        half_side, enough = (0.43, 40) if self.kind == "charuco" else (0.35, 60)
        outline = half_side * self.pitch_mm * (_UNIT_DIAMOND if self.kind == "circles" else _UNIT_SQUARE)
        if len(centres) >= enough:
            return np.asarray(centres + outline)
        quarters = (0.5 if self.kind == "charuco" else 0.45) * (outline[:, np.newaxis] + outline)
        return np.asarray(centres[:, np.newaxis] + quarters).reshape(-1, 4, 2)


def _landed(places: Array, quarter_turns: int) -> Array | None:
    steps = np.rint(10_000 * places) @ [1, 1j]
    number_at = {step: number for number, step in enumerate(steps)}
    landed = [number_at.get(step, -1) for step in steps * (1, 1j, -1, -1j)[quarter_turns % 4]]
    return None if -1 in landed else np.array(landed)


# 196 x 154 mm of squares: it fits A4 and Letter, and looks different after any turn.
DEFAULT_BOARD = Board("chess", 13, 10, 14.0)
