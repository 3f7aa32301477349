"""First-order optics of a camera and a projector that are aimed at one place."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scanner.errors import InputError
from scanner.geometry.lens import Lens
from scanner.geometry.rig import Rig
from scanner.geometry.transform import Transform
from scanner.patterns.dmd import Dmd
from scanner.patterns.presets import preset_sequence
from scanner.patterns.sequence import PhaseBlock, Sequence
from scanner.simulation.virtual_rig import DEFAULT_EXPOSURE_MS, Optics

STOCK_FOCAL_LENGTHS_MM = (4, 6, 8, 12, 16, 25, 35, 50, 75, 100)  # of C-mount lenses
WHITE_FILL = 0.75  # of the camera's range, for a white matte part; automatic exposure gives about this
_F_NUMBERS = (2.0, 2.8, 4.0, 5.6, 8.0, 11.0, 16.0)
_WAVELENGTH_MM = 550e-6
_AIRY_PX, _BLUR_PX = 2.3, 3.0  # the widest disc that diffraction, and that defocus, may make of a point
_BASELINE_SHARE = 1 / 3  # of the distance: more gives less noise, and more shadow
_OVERSHOOT = 1.15  # the projector's picture over the camera's, so that it covers the view nearer and further too
_ELECTRONS_PER_UM2 = 840  # full well; Sony's 3.45 micrometre pixels hold 10,000
_LINK_BYTES_PER_S = 350e6  # USB 3
_PATTERN_WAIT_MS = 70  # for each pattern to reach the mirrors by video, or from a DLPC350's flash
_BOARD_SQUARES, _BOARD_SHARE = (14, 11), 0.62  # of the picture, which leaves room to move and tilt it
_LEAST_PX_A_FRINGE = 4
_THROW_RATIOS = (0.6, 3.5)  # of usual lenses for DMDs
_STOCK_TOLERANCE = 1.5
_MACRO_MAGNIFICATION = 0.5
_SHALLOW_SHARE = 0.1  # of the field
_LIMITS = {"pixel pitch": (0.5, 50, "µm"), "field": (1, 20_000, "mm"), "distance": (10, 50_000, "mm")}


class Wish(NamedTuple):
    dmd: Dmd
    camera_size: tuple[int, int]
    pixel_um: float
    field_mm: float  # the picture's width
    distance_mm: float  # from the camera's lens
    preset: str


@dataclass(frozen=True)
class Figures:
    ideal_focal_length_mm: float
    stock_focal_length_mm: float
    stock_distance_mm: float  # at which that lens sees the field wanted
    f_number: float
    field_mm: tuple[float, float]
    depth_of_field_mm: float
    baseline_mm: float
    angle_deg: float  # between the two axes
    throw_ratio: float  # the projector's distance over its picture's width
    point_spacing_mm: float
    depth_noise_mm: float  # one standard deviation, on a white matte surface that faces the camera
    frames: int
    scan_time_s: float
    board: str
    warnings: tuple[str, ...]


def full_well_e(pixel_um: float) -> float:
    return round(_ELECTRONS_PER_UM2 * pixel_um**2)


def lay_out(wish: Wish) -> tuple[Figures, Rig]:
    """The figures, and the rig that they describe: thin lenses without distortion or offset."""
    for (name, (low, high, unit)), given in zip(_LIMITS.items(), wish[2:5], strict=True):
        if not low <= given <= high:
            raise InputError(f"A {name} of {given:g} {unit} is not possible. Give {low:g} to {high:g} {unit}.")
    (width, height), dmd, distance_mm = wish.camera_size, wish.dmd, wish.distance_mm
    pixel_mm, spacing_mm, baseline_mm = wish.pixel_um / 1000, wish.field_mm / width, _BASELINE_SHARE * distance_mm
    magnification, field_mm = pixel_mm / spacing_mm, (wish.field_mm, spacing_mm * height)
    ideal_mm = distance_mm * magnification / (1 + magnification)
    stock_mm = min(STOCK_FOCAL_LENGTHS_MM, key=lambda focal_mm: abs(math.log(focal_mm / ideal_mm)))
    sharp = [n for n in _F_NUMBERS if 2.44 * _WAVELENGTH_MM * n * (1 + magnification) <= _AIRY_PX * pixel_mm]
    f_number = max(sharp, default=_F_NUMBERS[0])
    depth_mm = min(distance_mm, 2 * f_number * _BLUR_PX * pixel_mm * (1 + magnification) / magnification**2)

    angle_rad, throw_mm = math.atan2(baseline_mm, distance_mm), math.hypot(baseline_mm, distance_mm)
    pose = Transform.from_vectors((0, angle_rad, 0)) @ Transform.from_vectors(translation=(-baseline_mm, 0, 0))
    corners = pose.apply(np.array([(side * field_mm[0] / 2, field_mm[1] / 2, distance_mm) for side in (-1, 1)]))
    reach = np.abs(corners[:, :2] / corners[:, 2:]).max(axis=0) if corners[:, 2].min() > 0 else np.full(2, 10.0)
    focal_px = float(np.min(np.array([dmd.width, dmd.height]) / (2 * _OVERSHOOT * reach)))
    rig = Rig(_pinhole(width, height, distance_mm / spacing_mm), _pinhole(dmd.width, dmd.height, focal_px), pose)

    sequence = preset_sequence(wish.preset, dmd)
    columns_per_mm = focal_px * math.sin(angle_rad) / throw_mm
    finest = min((block for block in sequence.blocks if isinstance(block, PhaseBlock)), key=lambda block: block.period)
    wait_ms = 0 if dmd.controller == "DLPC900" else _PATTERN_WAIT_MS
    frame_ms = DEFAULT_EXPOSURE_MS + 1000 * width * height / _LINK_BYTES_PER_S + wait_ms
    square_mm = _BOARD_SHARE * min(side / squares for side, squares in zip(field_mm, _BOARD_SQUARES, strict=True))
    px_a_fringe, throw_ratio = (
        finest.period * throw_mm / (focal_px * math.cos(angle_rad) * spacing_mm),
        focal_px / dmd.width,
    )
    warnings = _warnings(wish, ideal_mm / stock_mm, magnification, px_a_fringe, throw_ratio, depth_mm)
    return Figures(
        ideal_focal_length_mm=ideal_mm,
        stock_focal_length_mm=stock_mm,
        stock_distance_mm=stock_mm * (1 + magnification) / magnification,
        f_number=f_number,
        field_mm=field_mm,
        depth_of_field_mm=depth_mm,
        baseline_mm=baseline_mm,
        angle_deg=math.degrees(angle_rad),
        throw_ratio=throw_ratio,
        point_spacing_mm=spacing_mm,
        depth_noise_mm=_column_noise_px(sequence, wish.pixel_um) / columns_per_mm,
        frames=sequence.frame_count,
        scan_time_s=sequence.frame_count * frame_ms / 1000,
        board=f"chess:{_BOARD_SQUARES[0] - 1}x{_BOARD_SQUARES[1] - 1}:{float(f'{square_mm:.2g}'):g}",
        warnings=tuple(warnings),
    ), rig


def _pinhole(width: int, height: int, focal_px: float) -> Lens:
    return Lens(width, height, focal_px, focal_px, (width - 1) / 2, (height - 1) / 2)


def _column_noise_px(sequence: Sequence, pixel_um: float) -> float:
    """N equal steps give a phase deviation of sqrt(2 / N) * noise / amplitude. All the periods are averaged."""
    well_e, usual = full_well_e(pixel_um), Optics()
    swing_e = WHITE_FILL * well_e / 2
    noise_e = math.sqrt(swing_e * (1 + 2 * usual.ambient) + usual.read_noise_e**2 + (well_e / 2**usual.bits) ** 2 / 12)
    information = 0.0
    for block in sequence.blocks:
        if isinstance(block, PhaseBlock) and block.axis == "x":
            amplitude_e = swing_e * math.exp(-2 * (math.pi * usual.defocus_px / block.period) ** 2)
            information += block.steps / 2 * (2 * math.pi * amplitude_e / (block.period * noise_e)) ** 2
    return float(information**-0.5)


def _warnings(
    wish: Wish, over_stock: float, magnification: float, px_a_fringe: float, throw_ratio: float, depth_mm: float
) -> Iterator[str]:
    if px_a_fringe < _LEAST_PX_A_FRINGE:
        yield (
            f"A fringe covers only {px_a_fringe:.1f} of the camera's pixels, too few to measure. "
            "Take a camera with more pixels, or the fast preset."
        )
    if over_stock > _STOCK_TOLERANCE:
        yield "No usual lens is as long as this needs. Stand nearer, or take a wider field."
    if over_stock < 1 / _STOCK_TOLERANCE:
        yield "No usual lens is as short as this needs. Stand further off, or take a narrower field."
    if magnification > _MACRO_MAGNIFICATION:
        yield f"A magnification of {magnification:.2f} needs a macro or telecentric lens, and these figures are rough."
    if not _THROW_RATIOS[0] <= throw_ratio <= _THROW_RATIOS[1]:
        yield (
            f"The projector needs a throw ratio of {throw_ratio:.1f}, and usual lenses have {_THROW_RATIOS[0]} to "
            f"{_THROW_RATIOS[1]}. Set it where its picture just covers the camera's, at the same angle."
        )
    if depth_mm < _SHALLOW_SHARE * wish.field_mm:
        yield (
            f"Only {depth_mm:.2g} mm of depth is sharp, so only flat parts can be scanned. "
            "Take a wider field, or a camera with fewer pixels."
        )
