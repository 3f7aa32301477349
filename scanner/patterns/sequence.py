"""The description of a pattern sequence. It drives pattern generation, acquisition and decoding alike."""

from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, model_validator

Axis: TypeAlias = Literal["x", "y"]
AXES: tuple[Axis, Axis] = ("x", "y")
SHOWN_KINDS = ("phase", "gray", "binary", "white", "black")  # all but "skip"
MAX_PROJECTOR_SIDE_PX = 32768


class _Value(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class PhaseBlock(_Value):
    """`steps` fringe images: I_k = A + B cos(2 pi x / period + start + k shift)."""

    kind: Literal["phase"] = "phase"
    axis: Axis
    period: float = Field(ge=2, le=1e6)
    steps: int = Field(ge=3, le=256)
    start_deg: float = 0.0
    shift_deg: float = 0.0  # -360 / steps where it is not given
    binary: bool = False  # square waves, which a defocused projector blurs into fringes
    check: bool = False  # codes no axis: its phase only tests each point against the rig's epipolar line

    @model_validator(mode="before")
    @classmethod
    def _fill_the_circle_by_default(cls, given: Any) -> Any:
        if isinstance(given, dict) and "shift_deg" not in given:
            try:
                return {**given, "shift_deg": -360 / float(given["steps"])}
            except (KeyError, TypeError, ValueError, ZeroDivisionError, OverflowError):
                pass  # the check of `steps` names the fault
        return given

    @property
    def frame_count(self) -> int:
        return self.steps


class GrayBlock(_Value):
    """The reflected Gray code of floor((x + offset) / cell) mod 2^bits, top bit first, lit = 1.

    With `kind="binary"` the bits are those of that number itself.

    With a `carrier` period, each bit takes two frames. Where the bit is 1 they show square waves in step with
    cos and sin of 2 pi x / carrier, and where it is 0 their inverses. No stripe is then wide, so light that
    bounces inside the part is the same in every frame.
    """

    kind: Literal["gray", "binary"] = "gray"
    axis: Axis
    bits: int = Field(ge=1, le=16)
    cell: float = Field(ge=1, le=1e6)
    offset: float = Field(default=0.0, ge=-1e6, le=1e6)
    inverse: bool = False
    carrier: float | None = Field(default=None, ge=4, le=1e6)

    @model_validator(mode="after")
    def _one_kind_of_second_frame(self) -> "GrayBlock":
        if self.inverse and self.carrier:
            raise ValueError("a Gray block takes either inverse or carrier; remove one")
        if self.kind == "binary" and self.carrier:
            raise ValueError('only Gray code takes a carrier; remove it, or use kind = "gray"')
        return self

    @property
    def frames_per_bit(self) -> int:
        return 2 if self.inverse or self.carrier else 1

    @property
    def frame_count(self) -> int:
        return self.bits * self.frames_per_bit


class PlainBlock(_Value):
    """One frame: all white, all black, or one to ignore."""

    kind: Literal["white", "black", "skip"]

    @property
    def frame_count(self) -> int:
        return 1


Block: TypeAlias = Annotated[PhaseBlock | GrayBlock | PlainBlock, Field(discriminator="kind")]


class Sequence(_Value):
    """What capture.toml describes: the `blocks` shown on a projector of `width` x `height`, once for each of
    `exposures_ms` if given. A block may be a dict with that file's keys. Give the arguments by name."""

    width: int = Field(ge=1, le=MAX_PROJECTOR_SIDE_PX)
    height: int = Field(ge=1, le=MAX_PROJECTOR_SIDE_PX)
    blocks: tuple[Block, ...] = Field(min_length=1, max_length=256)
    exposures_ms: tuple[Annotated[float, Field(gt=0)], ...] = Field(default=(), max_length=32)

    @property
    def pattern_count(self) -> int:
        """Frames in one pass, at one exposure."""
        return sum(block.frame_count for block in self.blocks)

    @property
    def exposure_count(self) -> int:
        return max(1, len(self.exposures_ms))

    @property
    def frame_count(self) -> int:
        return self.pattern_count * self.exposure_count

    @property
    def axes(self) -> tuple[Axis, ...]:
        """The coded axes."""
        coded = {b.axis for b in self.blocks if isinstance(b, GrayBlock) or (isinstance(b, PhaseBlock) and not b.check)}
        return tuple(axis for axis in AXES if axis in coded)

    def extent_px(self, axis: Axis) -> int:
        return self.width if axis == "x" else self.height

    def located_blocks(self) -> list[tuple[int, Block]]:
        """Each block, after the index of its first frame within a pass."""
        located, first = [], 0
        for block in self.blocks:
            located.append((first, block))
            first += block.frame_count
        return located

    def with_exposures(self, exposures_ms: tuple[float, ...]) -> "Sequence":
        return Sequence(width=self.width, height=self.height, blocks=self.blocks, exposures_ms=exposures_ms)


def frames_of(sequence: Sequence, *kinds: str) -> list[int]:
    """The indices, within a pass, of the frames of these kinds of block."""
    located = sequence.located_blocks()
    return [first + k for first, block in located if block.kind in kinds for k in range(block.frame_count)]
