"""Register overlapping scans, and fuse them into one cloud."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fringescan.clouds import AnyCloud, Points, load_points, naming_doubts
from fringescan.common import ALIGNMENT_NAME, Where, extended, name_of, require_positive
from scanner.assembly import alignment
from scanner.assembly.by_hand import FEWEST_PAIRS as FEWEST_PAIRS
from scanner.assembly.by_hand import pose_from_pairs as pose_from_pairs
from scanner.assembly.fusion import fuse
from scanner.assembly.orientation import seen_from_origin
from scanner.assembly.repeats import without_repeats
from scanner.assembly.stored import load_each_pose, load_pairs, load_poses, load_turntable, save_poses
from scanner.assembly.surface import sample_surface, spans_a_surface
from scanner.cloud import PointSet
from scanner.errors import InputError
from scanner.files.atomic import all_or_none
from scanner.files.clouds import save_cloud
from scanner.files.text import read_json
from scanner.geometry.transform import Transform
from scanner.progress import Progress, silent
from scanner.units import scale_of

Pairs: TypeAlias = ArrayLike | Where  # (N, 2, 3), or a text file with six numbers a line
_Part: TypeAlias = tuple[Sequence[dict[int, Transform]], int]  # its sets, the placed one first; and its count of views


@dataclass(frozen=True, eq=False, kw_only=True)
class Merged(Points):
    views: tuple[alignment.Placement, ...]

    def save(self, path: Where, poses: Where | None = None) -> None:
        """Write the cloud, and the views' poses: by default beside it, as .poses.json."""
        with all_or_none():
            super().save(path)
            save_poses(Path(poses or Path(path).with_suffix(".poses.json")), self.views)


@dataclass(frozen=True, eq=False, kw_only=True)
class Alignment(alignment.Alignment):
    warnings: tuple[str, ...]

    def save(self, folder: Where, progress: Progress = silent) -> None:
        """Write the views' points and poses, so that `load_alignment` needs neither the scans nor another search."""
        for number, cloud in enumerate(self.clouds):
            progress("Writing the views", number, len(self.clouds))
            save_cloud(Path(folder, f"view_{number + 1}.npz"), cloud)
        save_poses(Path(folder, ALIGNMENT_NAME), self.views)

    def merge(self, skip_unfit: bool = False, spacing_mm: float | None = None, progress: Progress = silent) -> Merged:
        """Fuse the views, as `fringescan.merge` does."""
        require_positive("spacing_mm", spacing_mm)
        doubt = " ".join(filter(None, (getattr(cloud, "unit_doubt", None) for cloud in self.clouds)))
        with naming_doubts(doubt):
            points = fuse(self, skip_unfit, spacing_mm, progress)
        warnings = [*self.warnings, *(f"Left out {view.describe()}" for view in self.refused)]
        if self.views[0].refusal:
            warnings.append(f"The cloud is in the frame of {next(v.name for v in self.views if not v.refusal)}.")
        return extended(Merged, points, warnings=tuple(warnings), views=self.views, unit_doubt=doubt)

    def add(
        self,
        clouds: Sequence[AnyCloud],
        *,
        names: Sequence[str] | None = None,
        unit: str | None = None,
        remove_table: bool = False,
        tolerance_mm: float | None = None,
        progress: Progress = silent,
    ) -> "Alignment":
        """With further scans, placed by their shapes among those that are aligned. The options are `align`'s."""
        names = _names(clouds, names, len(self.views))
        views = [load_points(cloud, unit=unit, remove_table=remove_table, progress=progress) for cloud in clouds]
        known = alignment.Known(self.sets, surfaces=self.surfaces)
        return _again(self, names, views, known, tolerance_mm, progress)

    def join(
        self,
        other: "Alignment",
        *,
        pairs: Pairs | None = None,
        tolerance_mm: float | None = None,
        progress: Progress = silent,
    ) -> "Alignment":
        """With another set, such as that of the part turned over. Each set moves as one.

        A scan that is in both is kept once, and places one set on the other.
        If their shapes do not decide, give three or more `pairs`: a point in the other's frame, and in this one's.
        """
        known = _joining([(self.sets, len(self.views)), (other.sets, len(other.views))], pairs)
        surfaces = self.surfaces | {len(self.views) + number: one for number, one in other.surfaces.items()}
        count = len(self.views)
        kept, known = without_repeats([*self.clouds, *other.clouds], replace(known, surfaces=surfaces), count)
        new = [number - count for number in kept[count:]]
        names, clouds = [other.views[number].name for number in new], [other.clouds[number] for number in new]
        return _again(self, names, clouds, known, tolerance_mm, progress)

    def place(
        self,
        view: int | str,
        *,
        pairs: Pairs | None = None,
        pose: Transform | None = None,
        tolerance_mm: float | None = None,
        progress: Progress = silent,
    ) -> "Alignment":
        """With one view, by its index or name, put roughly in place by hand and then refined.

        Give three or more `pairs` of a point in its own frame and the same in the alignment's, or a rough `pose`
        between the two. `ScannerError` if it does not fit there. Refused views that fit it come with it.
        """
        names = [one.name for one in self.views]
        if view not in names and view not in range(len(names)):
            raise InputError(f"There is no view {view!r}. Give an index from 0, or one of: {', '.join(names)}.")
        number = names.index(view) if isinstance(view, str) else view
        if (pairs is None) == (pose is None):
            raise InputError("Give either pairs of points or a pose.")
        moving, staying = self.sides(number)
        rest = [poses for poses in self.apart if not poses.keys() & (moving | staying)]
        other = min(staying)
        by_hand = number, other, staying[other].inverse() @ (pose or _picked(pairs))
        known = alignment.Known([staying, moving, *rest], by_hand, self.surfaces)
        return _again(self, [], [], known, tolerance_mm, progress)


def align(
    clouds: Sequence[AnyCloud],
    *,
    names: Sequence[str] | None = None,
    unit: str | None = None,
    remove_table: bool = False,
    turntable: Where | None = None,
    angles_deg: float | Sequence[float] | None = None,
    poses: Sequence[Transform] | Where | None = None,
    tolerance_mm: float | None = None,
    markers_mm: float | None = None,
    aligned: Sequence[Where] = (),
    pairs: Pairs | None = None,
    progress: Progress = silent,
) -> Alignment:
    """Find each cloud's pose in the first one's frame, from their shapes, to look over before `.merge()`.

    It may start from each view's angle, or one step for all, about a `turntable`'s stored axis or one found from the
    views; or from an earlier merge's `poses`.
    Views agree within `tolerance_mm`, which by default is learnt from them. Each of the result's `views` has
    a `name`, and either `first_from_view`, `overlap` and `residual_mm`, or a `refusal`. `unit` is that of all the
    clouds, as for `load_points`. With `markers_mm`, scans are placed by round white stickers of that diameter instead.

    `aligned` names the poses' files of earlier merges, whose clouds come first here in the same order; each such set
    moves as one. `pairs` of points, as for `Alignment.join`, place the last set or cloud on the first.
    """
    require_positive("tolerance_mm", tolerance_mm)
    names = _names(clouds, names)
    angles = None if angles_deg is None else _each_angle(angles_deg, len(clouds))
    guesses = _guesses(len(clouds), turntable, angles, poses)
    if (guesses or angles or markers_mm) and (aligned or pairs is not None):
        raise InputError("Angles, poses or markers place every view. Leave them out, or else the sets and the pairs.")
    parts = _sets_in(aligned, len(clouds))
    known = replace(_joining(parts, pairs), on_turntable=poses is None)
    if markers_mm is not None:
        from fringescan.markers import place_by_markers

        if guesses or angles or scale_of(unit) != 1:
            raise InputError("Markers place captures by themselves. Leave out the angles, the poses and the unit.")
        found, views = place_by_markers(clouds, names, markers_mm, remove_table, tolerance_mm, progress)
    else:
        views = []
        for done, cloud in enumerate(clouds):
            progress("Reading scans", done, len(clouds))
            views.append(load_points(cloud, unit=unit, remove_table=remove_table, progress=progress))
        if aligned:
            kept, known = without_repeats(views, known, parts[0][1])
            views, names = [views[number] for number in kept], [names[number] for number in kept]
        with naming_doubts(*(view.unit_doubt for view in views)):
            if angles and not turntable:
                guesses = _about_their_axis(views, angles, progress)
            found = alignment.align(views, names, guesses, tolerance_mm, progress, known)
    return extended(Alignment, found, warnings=(*_named_warnings(names, views), *_cautions(found.views)))


def _names(clouds: Sequence[AnyCloud], names: Sequence[str] | None, before: int = 0) -> Sequence[str]:
    if isinstance(clouds, Where):
        raise InputError(f"{clouds} is one cloud. Give a list of two or more.")
    return names or [name_of(cloud, f"view {number}") for number, cloud in enumerate(clouds, start=before + 1)]


def _named_warnings(names: Sequence[str], views: Sequence[PointSet]) -> list[str]:
    return [
        warning if warning.startswith(name) else f"{name}: {warning}"
        for name, view in zip(names, views, strict=True)
        for warning in getattr(view, "warnings", ())
    ]


def _again(
    earlier: Alignment,
    names: Sequence[str],
    clouds: Sequence[PointSet],
    known: alignment.Known,
    tolerance_mm: float | None,
    progress: Progress,
) -> Alignment:
    """The earlier views and these, from what is known."""
    require_positive("tolerance_mm", tolerance_mm)
    names, clouds = [*(view.name for view in earlier.views), *names], [*earlier.clouds, *clouds]
    found = alignment.align(clouds, names, None, tolerance_mm, progress, known)
    redone = known.by_hand[0] if known.by_hand else None
    views = list(found.views)
    for number, before in enumerate(earlier.views):
        if before.caution and number != redone and not views[number].refusal:
            views[number] = replace(views[number], caution=views[number].caution or before.caution)
    return extended(Alignment, found, views=tuple(views), warnings=(*_named_warnings(names, clouds), *_cautions(views)))


def _picked(pairs: Any) -> Transform:
    return pose_from_pairs(load_pairs(Path(pairs)) if isinstance(pairs, Where) else pairs)


def _sets_in(files: Sequence[Where], count: int) -> list[_Part]:
    """Each file's views, and then each cloud that is left."""
    each = [load_each_pose(Path(path)) for path in ([files] if isinstance(files, Where) else files)]
    if (listed := sum(map(len, each))) > count:
        raise InputError(f"The aligned sets have {listed} views, but {count} are given. Give theirs first, in order.")
    each += [[Transform()]] * (count - listed)
    return [([{number: pose for number, pose in enumerate(poses) if pose}], len(poses)) for poses in each]


def _joining(parts: Sequence[_Part], pairs: Pairs | None) -> alignment.Known:
    """With the views numbered through. `pairs` take the last part's frame to the first one's."""
    starts = np.cumsum([0, *(count for _, count in parts)]).tolist()
    numbered = [
        [{start + number: pose for number, pose in poses.items()} for poses in sets]
        for start, (sets, _) in zip(starts, parts, strict=False)
    ]
    known = alignment.Known([poses for sets in numbered for poses in sets])
    if pairs is None:
        return known
    if len(parts) < 2 or not (numbered[0][0] and numbered[-1][0]):
        raise InputError("Pairs of points need two things to join, each with a view that was placed.")
    (other, first_from_other), (view, last_from_view) = (next(iter(numbered[end][0].items())) for end in (0, -1))
    return replace(known, by_hand=(view, other, first_from_other.inverse() @ _picked(pairs) @ last_from_view))


def _cautions(views: Sequence[alignment.Placement]) -> tuple[str, ...]:
    return tuple(f"{view.name}: {view.caution}" for view in views if view.caution)


def load_alignment(folder: Where, progress: Progress = silent) -> Alignment:
    """What `align(...).save(folder)` wrote, ready to `.merge()`."""
    path = Path(folder, ALIGNMENT_NAME)
    poses = iter(load_poses(path))
    views = tuple(
        alignment.Placement(**view | {"first_from_view": next(poses) if view.get("first_from_view") else None})
        for view in read_json(path)["views"]
    )
    clouds = tuple(load_points(path.with_name(f"view_{number + 1}.npz")) for number in range(len(views)))
    from_camera, surfaces = all(seen_from_origin(cloud.xyz) for cloud in clouds), {}
    for number, cloud in enumerate(clouds):
        progress("Sampling surfaces", number, len(views))
        if spans_a_surface(cloud.xyz):
            surfaces[number] = sample_surface(cloud, from_camera)
    return Alignment(views, clouds, surfaces, warnings=_cautions(views))


def join_saved(
    folders: Sequence[Where], clouds: Sequence[AnyCloud], progress: Progress = silent, **options: Any
) -> Alignment:
    """The alignments saved in these folders as one, with any further clouds. The `options` are those of `add`."""
    whole = load_alignment(folders[0], progress)
    for folder in folders[1:]:
        whole = whole.join(load_alignment(folder, progress), progress=progress)
    return whole.add(clouds, progress=progress, **options) if clouds else whole


def merge(
    clouds: Sequence[AnyCloud],
    *,
    skip_unfit: bool = False,
    spacing_mm: float | None = None,
    progress: Progress = silent,
    **options: Any,
) -> Merged:
    """One cloud in the first one's frame, as `Points` with `views`. The `options` are those of `align`.

    A view that does not fit raises `ScannerError`, unless `skip_unfit`: with fewer views to check them, the others are
    more often placed wrongly. `spacing_mm` is that of the merged points, by default as in the views.
    """
    return align(clouds, progress=progress, **options).merge(skip_unfit, spacing_mm, progress)


def _each_angle(angles_deg: float | Sequence[float], count: int) -> list[float]:
    angles = np.atleast_1d(angles_deg)
    if len(angles) not in (1, count):
        raise InputError(f"There are {count} scans but {len(angles)} angles. Give one for each.")
    return list((angles * np.arange(count) if len(angles) == 1 else angles).tolist())


def _about_their_axis(views: Sequence[Points], angles_deg: list[float], progress: Progress) -> list[Transform]:
    from scanner.assembly.turned_views import TurnedViews

    if not np.isfinite(angles_deg).all() or len({angle % 360 for angle in angles_deg}) < 2:
        raise InputError("An axis is found only from views at different angles. Give those, as in --angles 45.")
    turned = TurnedViews()
    for done, (view, angle_deg) in enumerate(zip(views, angles_deg, strict=True)):
        progress("Finding the axis", done, len(views))
        turned.add(view, angle_deg, progress)
    return turned.turntable().poses(angles_deg)


def _guesses(
    count: int,
    turntable: Where | None,
    angles_deg: list[float] | None,
    poses: Sequence[Transform] | Where | None,
) -> Sequence[Transform] | None:
    if poses and (turntable or angles_deg is not None):
        raise InputError("Give either earlier poses or a turntable, not both.")
    if turntable and angles_deg is not None:
        return load_turntable(Path(turntable)).poses(angles_deg)
    if turntable:
        raise InputError("A turntable and its angles go together, as in --turntable axis.json --angles 45.")
    earlier = load_poses(Path(poses)) if isinstance(poses, Where) else poses
    if earlier is not None and len(earlier) != count:
        name = name_of(poses, "poses")
        raise InputError(f"{name} places {len(earlier)} views, but {count} are given. Give those, in its order.")
    return earlier
