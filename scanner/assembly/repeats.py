"""A scan that two aligned sets share is kept once, since its copies would confirm each other. It ties the sets."""

from collections.abc import Mapping, Sequence

import numpy as np

from scanner.arrays import Array
from scanner.assembly.alignment import Known
from scanner.cloud import PointSet
from scanner.geometry.sampling import point_hashes
from scanner.geometry.transform import Transform

_TRIED_POINTS = 500  # enough to tell a share to a few per cent
_SAME_SHARE = 0.9  # of the smaller cloud: a crop keeps its points exactly, and noise lets no other scan repeat them


def without_repeats(clouds: Sequence[PointSet], known: Known, start: int) -> tuple[list[int], Known]:
    """The views to keep, and what is known in their new numbers. Those before `start` all stay."""
    keys = [np.sort(point_hashes(cloud.xyz)) for cloud in clouds]  # names cannot tell: every set may have a "view 1"
    kept, numbers = list(range(start)), list(range(start))
    for view in range(start, len(clouds)):
        numbers.append(next((new for new, old in enumerate(kept) if _is_same(keys[old], keys[view])), len(kept)))
        if numbers[-1] == len(kept):
            kept.append(view)
    if len(kept) == len(clouds):
        return kept, known
    sets = _tied([{numbers[view]: pose for view, pose in poses.items()} for poses in known.sets])
    by_hand = known.by_hand and (numbers[known.by_hand[0]], numbers[known.by_hand[1]], known.by_hand[2])
    if by_hand and any(by_hand[0] in poses and by_hand[1] in poses for poses in sets):
        by_hand = None  # the shared scan has placed them, and more exactly
    surfaces = {new: known.surfaces[old] for new, old in enumerate(kept) if old in known.surfaces}
    return kept, Known(sets, by_hand, surfaces, known.on_turntable)


def _is_same(a: Array, b: Array) -> bool:
    fewer, more = sorted((a, b), key=len)
    tried = fewer[:: 1 + len(fewer) // _TRIED_POINTS]
    found = more[np.searchsorted(more, tried).clip(max=len(more) - 1)] == tried
    return bool(found.sum() > _SAME_SHARE * len(tried))


def _tied(sets: Sequence[Mapping[int, Transform]]) -> list[dict[int, Transform]]:
    """Sets with a view in common become one, in the earliest one's frame."""
    left, tied = [dict(poses) for poses in sets], []
    while left:
        whole = left.pop(0)
        while sharing := [at for at, poses in enumerate(left) if poses.keys() & whole.keys()]:
            other = left.pop(sharing[0])
            shared = min(other.keys() & whole.keys())
            whole_from_other = whole[shared] @ other[shared].inverse()
            whole |= {view: whole_from_other @ pose for view, pose in other.items() if view not in whole}
        tied.append(whole)
    return tied
