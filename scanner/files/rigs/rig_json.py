"""rig.json, and the door to other scanners' calibration files."""

import json
import re
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from scanner.arrays import Array
from scanner.errors import InputError
from scanner.files.atomic import whole_file
from scanner.files.limits import MAX_FRAME_SIDE_PX
from scanner.files.names import folded, named_file, visible_files
from scanner.files.rigs.entries import text_entries
from scanner.files.rigs.foreign import device_pair, opencv_storage_text
from scanner.files.rigs.mat_format import is_mat_file
from scanner.files.rigs.matlab import mat_entries
from scanner.files.text import parse_json, read_text
from scanner.files.validation import FORMAT, validated
from scanner.geometry.lens import Lens
from scanner.geometry.rig import CameraNoise, FurtherCamera, Rig
from scanner.geometry.transform import Transform

RIG_NAME = "rig.json"
_SECOND_NAME = "right"
_HALVES = ("intrinsic", "extrinsic")  # with or without an s
_OPENCV_SUFFIXES = (".yml", ".yaml", ".xml", ".json")
_ROTATION_TOLERANCE = 2e-3  # a matrix typed to three decimals passes, and is then made exact
_ADVICE = "The calibration probably failed: calibrate again."


def _flat(given: Any) -> Any:
    """OpenCV's vectors come as one row or one column."""
    if isinstance(given, list) and all(isinstance(row, list) for row in given):
        return [number for row in given for number in row]
    return given


_Number: TypeAlias = Annotated[float, Field(ge=-1e12, le=1e12)]
_Triple: TypeAlias = tuple[_Number, _Number, _Number]
_Side: TypeAlias = Annotated[int, Field(ge=1, le=MAX_FRAME_SIDE_PX)]


class _Keys(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class _Lens(_Keys):
    width: _Side | None = None
    height: _Side | None = None
    matrix: tuple[_Triple, _Triple, _Triple]
    distortion: Annotated[tuple[_Number, ...], BeforeValidator(_flat)]


class _Pose(_Keys):
    rotation: tuple[_Triple, _Triple, _Triple]
    translation: Annotated[_Triple, BeforeValidator(_flat)]


class _Camera(_Lens):
    from_camera: _Pose


class _Noise(_Keys):
    dark_variance: float = Field(ge=0)
    gain: float = Field(ge=0)


class _File(_Keys):
    format: int = FORMAT
    unit: Annotated[Literal["mm"], BeforeValidator(lambda unit: str(unit).strip().lower())] = "mm"
    camera: _Lens
    cameras: dict[str, _Camera] = {}
    projector: _Lens | None = None
    projector_from_camera: _Pose | None = None
    camera_noise: _Noise | None = None
    calibration: dict[str, Any] = {}


def load_rig(path: Path | str) -> Rig:
    """The `Rig` in a rig.json, in a folder that holds one, or in another tool's calibration file.

    If that file describes two cameras, the second is taken for the projector until `Rig.for_cameras` is told of a
    second camera.
    """
    path = Path(path)
    if path.is_dir():
        path = _rig_in(path)
    keys, is_foreign = _read(path)
    assumptions: tuple[str, ...] = ()
    if is_foreign:
        pair = device_pair(_other_half(path, keys) | keys, path)
        keys = {
            "camera": pair.first,
            "projector": pair.second,
            "projector_from_camera": pair.second_from_first,
            "calibration": {"imported_from": pair.dialect.program},
        }
        if pair.dialect.two_cameras:
            assumptions = (
                f"{path.name} describes two cameras. The first (left) is taken as the camera, and the second "
                "(right) as the projector.",
            )
        if pair.second_camera:
            keys["cameras"] = {_SECOND_NAME: pair.second_camera}
        return replace(rig_of(keys, path, assumptions), second_is_open=pair.dialect.two_cameras or "cameras" in keys)
    return rig_of(keys, path)


def rig_of(keys: dict[str, Any], path: Path, assumptions: tuple[str, ...] = ()) -> Rig:
    """From what rig.json holds. Errors name `path`."""
    file = validated(_File, keys, path)
    missing = [key for key in ("projector", "projector_from_camera") if getattr(file, key) is None]
    if len(missing) == 1 or (missing and not file.cameras):
        raise InputError(
            f"{path}: {' and '.join(missing)} {'are' if missing[1:] else 'is'} missing. A rig needs a projector and "
            "its pose, or a second camera under `cameras`."
        )
    rig = Rig(
        _lens(file.camera, f"{path}: the camera"),
        camera_noise=CameraNoise(**file.camera_noise.model_dump()) if file.camera_noise else None,
        calibration=file.calibration,
        assumptions=assumptions,
        cameras={
            name: FurtherCamera(
                _lens(own, f"{path}: the camera {name!r}"), _pose(own.from_camera, f"{path}, camera {name!r}")
            )
            for name, own in file.cameras.items()
        },
    )
    if not (file.projector and file.projector_from_camera):
        return rig
    projector = _lens(file.projector, f"{path}: the projector")
    return replace(rig, projector=projector, projector_from_camera=_pose(file.projector_from_camera, path))


def _rig_in(folder: Path) -> Path:
    own = named_file(folder, RIG_NAME)
    return own if own.exists() else next((p for p in visible_files(folder) if _HALVES[0] in folded(p.stem)), own)


def _read(path: Path) -> tuple[dict[str, Any], bool]:
    """A file's entries, and whether they are another tool's."""
    if is_mat_file(path):
        return mat_entries(path), True
    text = read_text(path).strip()
    if not text:
        raise InputError(f"{path} is empty. Copy it again, or calibrate again.")
    if text.startswith(("{", "[")) or (path.suffix.lower() == ".json" and text[0] not in "<%"):
        keys = parse_json(text, path)
        return keys, "opencv-matrix" in text and "camera" not in keys
    return text_entries(text, path), True


def _other_half(path: Path, entries: dict[str, Any]) -> dict[str, Any]:
    """OpenCV's stereo sample writes the lenses and the pose to two files. Either name finds the other."""
    if ("M2" in entries) == ("R" in entries) or entries.keys() & {"M4", "Rlr"}:
        return {}
    own, wanted = _HALVES if "M2" in entries else _HALVES[::-1]
    stem = folded(path.stem)
    if own not in stem and "R" in entries:
        return {}
    stem = stem.replace(own, wanted) if own in stem else f"{wanted}s"
    beside = [p for p in visible_files(path.parent) if folded(p.stem) == stem and folded(p.suffix) in _OPENCV_SUFFIXES]
    if not beside and "M2" in entries:
        raise InputError(f"{path} holds no pose: R and T are missing. Put {stem}{path.suffix} beside it.")
    return _read(min(beside, key=lambda other: other.suffix != path.suffix))[0] if beside else {}


def _lens(keys: _Lens, whose: str) -> Lens:
    (fx, skew, cx), (below, fy, cy), last_row = keys.matrix
    if np.allclose(keys.matrix, np.eye(3)) or not np.any(keys.matrix):
        raise InputError(f"{whose}'s matrix is the identity or all zeros. {_ADVICE}")
    if not np.allclose((below, *last_row), (0, 0, 0, 1)):
        transposed = " It looks transposed, as MATLAB writes it." if cx == cy == 0 else ""
        raise InputError(f"{whose}'s matrix must be [[fx, 0, cx], [0, fy, cy], [0, 0, 1]].{transposed}")
    if not min(fx, fy) > 10:
        raise InputError(f"{whose}'s focal lengths are {fx:g} and {fy:g}. Give them in pixels, above 10.")
    if abs(skew) > 1e-6 * fx:
        raise InputError(f"{whose}'s matrix has a skew of {skew:g}, which is not modelled. Calibrate without.")
    if len(keys.distortion) < 4 or any(keys.distortion[5:]):
        raise InputError(
            f"{whose}'s distortion has {len(keys.distortion)} terms. Give k1, k2, p1, p2 and k3, "
            "calibrating again with that model if need be."
        )
    if (keys.width is None) != (keys.height is None):
        raise InputError(f"{whose} has a width or a height, but not both. Add the other.")
    return Lens(keys.width, keys.height, fx, fy, cx, cy, (*keys.distortion, 0.0)[:5])


def _pose(keys: _Pose, path: Path | str) -> Transform:
    rotation: Array = np.array(keys.rotation)
    error = float(np.abs(rotation @ rotation.T - np.eye(3)).max())
    if error > _ROTATION_TOLERANCE or np.linalg.det(rotation) < 0:
        fault = "its rows are not of unit length and at right angles" if error > _ROTATION_TOLERANCE else "it mirrors"
        raise InputError(f"{path}: the rotation is not a rotation: {fault}. Check its numbers and signs.")
    if error > 1e-9:
        left, _, right = np.linalg.svd(rotation)
        rotation = left @ right
    if np.linalg.norm(keys.translation) < 1e-9:
        raise InputError(f"{path}: the translation is zero, so there is no baseline. {_ADVICE}")
    return Transform(rotation, np.array(keys.translation))


def rig_keys(rig: Rig) -> dict[str, Any]:
    """What rig.json holds."""

    def lens_keys(lens: Lens) -> dict[str, Any]:
        size = {"width": lens.width, "height": lens.height} if lens.width else {}
        return size | {
            "matrix": lens.matrix.tolist(),
            "distortion": [float(term) for term in lens.distortion],
        }

    def pose_keys(pose: Transform) -> dict[str, Any]:
        return {"rotation": pose.rotation.tolist(), "translation": pose.translation.tolist()}

    keys = {
        "format": FORMAT,
        "unit": "mm",
        "camera": lens_keys(rig.camera),
        "cameras": {
            name: lens_keys(own.lens) | {"from_camera": pose_keys(own.from_camera)} for name, own in rig.cameras.items()
        },
        "projector": rig.has_projector and lens_keys(rig.projector),
        "projector_from_camera": rig.has_projector and pose_keys(rig.projector_from_camera),
        "camera_noise": rig.camera_noise and asdict(rig.camera_noise),
        "calibration": dict(rig.calibration),
    }
    return {key: value for key, value in keys.items() if value}


def save_rig(path: Path | str, rig: Rig) -> None:
    """Write a rig as rig.json, whichever tool's file it was read from. A file of that name is replaced."""
    text = json.dumps(rig_keys(rig), indent=2, default=lambda array: array.tolist())
    # A row of numbers goes on one line. JSON strings hold no line breaks, so none can match.
    text = re.sub(r"\[\n[-+.,e\d\s]+\]", lambda row: f"[{' '.join(row[0][1:-1].split())}]", text)
    with whole_file(Path(path)) as partial:
        partial.write_text(text + "\n", encoding="utf-8", newline="\n")


def save_opencv_rig(path: Path | str, rig: Rig) -> None:
    """Write a file for OpenCV's FileStorage: XML, JSON or else YAML, by the extension."""
    text = opencv_storage_text(rig, Path(path).suffix.lower())
    with whole_file(Path(path)) as partial:
        partial.write_text(text, encoding="utf-8", newline="\n")
