"""Parts that fit perfectly in the wrong place. `benchmarks/merge_trials.py` tries many more."""

import pytest

from scanner.assembly.alignment import align
from tests.support.parts import misplacement_mm, trial


@pytest.mark.parametrize("seed", [12, 82], ids=["a gear, by its key", "the inside of a bracket, with no normals"])
def test_what_stands_in_the_way_picks_the_true_pose(seed):
    case = trial(seed)
    clouds, poses = zip(*(both for both in zip(case.clouds, case.poses, strict=True) if both[1]), strict=True)
    alignment = align(clouds)
    assert not alignment.refused
    assert misplacement_mm(alignment, poses) < 0.05


@pytest.mark.parametrize("seed", [0, 116], ids=["opposite corners of a box", "a plain gear"])
def test_a_perfect_fit_is_refused_if_another_pose_could_be_the_true_one(seed):
    (refused,) = align(trial(seed).clouds).refused
    assert "more than one way" in refused.refusal


def test_ends_do_not_outweigh_a_pose_that_shares_far_more():
    case = trial(1002)  # a bracket, whose first view also fits the wrong way round
    alignment = align(case.clouds[:5])
    assert len(alignment.refused) <= 2 and misplacement_mm(alignment, case.poses[:5]) < 1
