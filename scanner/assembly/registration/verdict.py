"""Decides whether two groups of views fit in one way, and in one way only."""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from scanner.arrays import Array
from scanner.assembly.registration.correspondence import REACH
from scanner.assembly.registration.ends import meeting_ends
from scanner.assembly.registration.evidence import (
    MOST_FACES,
    Evidence,
    count_faces,
    is_convex,
    learn_tolerance_mm,
    size_mm,
    tolerance_range_mm,
    weigh,
)
from scanner.assembly.registration.icp import pushed, radius_of, refine
from scanner.assembly.registration.view import Group, apart_mm, distinct, landmarks

MOST_NEAR_MISSES = 0.15  # a true pose leaves out only noise and edges; a chance fit leaves out more
_LEAST_OVERLAP, _GUESSED_OVERLAP = 0.15, 0.05  # on less, a pose hinges on too little shape; a guess is evidence too
_SURE_OVERLAP = 0.3  # well clear of chance fits
_SURE_ENDS_OVERLAP = 0.8  # a pose that only ends hold waits for the firmer ones, which may contradict it
_MOST_MISFIT = 0.004  # of the size: real scans differ by up to half this, and a mirror image by more
_MISFIT_TIMES = 3  # that of the views already joined: one scanner does not do so much worse on the next
_HOLD_MISFITS = 15  # the shape must hold a pose by so many times its misfit: smooth shapes fit loosely by chance
_PUSH, _SAME_POSE = 0.03, 0.006  # of the size: a pose that is pushed so far must come back to within so much
_FEWEST_FACES = 4  # three flat faces fit any like corner
_WHOLE_OVERLAP, _WHOLE_MISSING = 0.6, 0.01  # unless their outlines agree too, on a part that is more than a box
_TWO_FACE_OVERLAP = 0.85  # a like edge elsewhere has the same length, but seldom the same two widths
_ENDS_OVERLAP = 0.4  # smaller faces have equal lengths by chance
_MOST_NEAR_MISSES_PLAIN = 0.07  # of flat faces, more is a whole face out of place
# Shares of a view in another's free space. Of a part that has lookalike poses, a lug may be all that tells them apart.
SPECK, _MOST_IN_THE_WAY, _MOST_FALSE_POINTS = 0.0015, 0.005, 0.03
_MOST_UNSEEN_PLAIN, _MOST_UNSEEN = 0.04, 0.15  # for a few flat faces; and for a rich shape, which may have dark patches
_SURE_MISSING = 0.05  # with more unseen or cropped, other views should have their say first
# A rival shares so much of what the best pose does: more if it slides, as flat faces can always be laid together;
# and more still if its ends do not meet either, or it lies in one plane, where the best one's outlines agree.
_RIVAL_OVERLAP, _SLIDING_RIVAL_OVERLAP, _ADRIFT_RIVAL_OVERLAP = 0.3, 0.6, 0.8
_RIVAL_TIMES, _NEAR_MISS_SLACK, _MISSING_SLACK = 2, 0.02, 0.04  # and what speaks against it is no worse than this
_CLOSER = 0.1  # of the least tolerance: a rival with so much less misfit counts in full, though only ends hold it
_GLIMPSE = 800  # samples, which show whether a pose is worth all of them
_SAMPLES = 1000  # for ICP, of all the pairs together


class Verdict(IntEnum):
    """In the order of how near they come to a fit."""

    NO_FIT = 0
    IN_THE_WAY = 1
    LITTLE_OVERLAP = 2
    LOOSE = 3
    UNSEEN = 4
    SLIDES = 5
    AMBIGUOUS = 6
    FITS = 7


@dataclass(frozen=True)
class Link:
    verdict: Verdict
    evidence: Evidence | None = None  # of the best pose
    merit: float = 0.0
    possible: list[Array] = field(default_factory=list)  # poses that further views might decide between

    @property
    def is_sure(self) -> bool:
        """Good enough to take at once, which saves trying every pair."""
        found = self.evidence
        if self.verdict != Verdict.FITS or not found:
            return False
        least = _SURE_ENDS_OVERLAP if found.held_by_ends else _SURE_OVERLAP
        return found.overlap > least and found.seen_through < SPECK and found.missing < _SURE_MISSING


@dataclass(frozen=True, eq=False)
class Trial:
    """Of one group against another."""

    moving: Group
    fixed: Group
    tolerance_mm: float | None = None  # given, and not to be learnt
    usual_misfit_mm: float = np.inf  # of the views that have been joined

    def search(self, poses: Array) -> Link:
        """The verdict on these proposals, from shape and free space alone."""
        poses = self._refine(poses, self._range_mm[1])
        poses = poses[distinct(landmarks(self.moving), poses, self._same_mm, len(poses))]
        glimpsed = [one for one in self._weigh(poses, _GLIMPSE) if _is_worth_a_look(one)]
        if not glimpsed:
            return Link(Verdict.NO_FIT)
        met = [meeting_ends(self.moving, self.fixed, one) or (one.pose, 0) for one in glimpsed]
        met.sort(key=lambda two: not two[1])  # of two that are the same, the one whose ends meet is kept
        poses = np.array([pose for pose, _ in met])
        kept = distinct(landmarks(self.moving), poses, self._same_mm, len(poses))
        weighed = [replace(one, held_by_ends=met[k][1]) for k, one in zip(kept, self._weigh(poses[kept]), strict=True)]
        weighed.sort(key=lambda one: -self._merit(one))
        meeting = [one for one in weighed if self._meets(one, _GUESSED_OVERLAP)]
        possible = [one.pose for one in meeting if one.seen_through < _MOST_FALSE_POINTS]
        wide = [one for one in meeting if one.overlap >= _LEAST_OVERLAP]
        if wide:
            return Link(self._verdict(wide[0], wide[1:]), wide[0], self._merit(wide[0]), possible)
        return self._near_thing(weighed, possible)

    def follow(self, guess: Array) -> Link:
        """From a first guess, which is trusted in the directions that the shape leaves free."""
        guess = guess[np.newaxis]
        close = self._refine(guess, self._range_mm[1], hold_slides=True, steps=8)
        wide_mm = 2 * REACH * self._size_mm
        held, free = (self._refine(guess, wide_mm, hold, steps=20) for hold in (True, False))
        weighed = self._weigh(np.concatenate([close, held, free]))
        fits = [one for one in weighed if self._meets(one, _GUESSED_OVERLAP) and one.seen_through < _MOST_FALSE_POINTS]
        fits = [one for one in fits if one is not weighed[-1] or self._holds(one)]
        if not fits:
            return self._near_thing(weighed[:1], [])
        # Of poses that fit alike, the first has strayed least from the guess.
        best = next(one for one in fits if _RIVAL_TIMES * self._merit(one) > max(map(self._merit, fits)))
        return Link(Verdict.FITS, best, self._merit(best))

    def _near_thing(self, weighed: list[Evidence], possible: list[Array]) -> Link:
        """Why nothing fits, if any pose comes close."""
        for one in weighed:
            if one.near_misses < 2 * MOST_NEAR_MISSES and one.seen_through < SPECK and self._holds(one):
                if one.overlap > _SURE_OVERLAP:
                    return Link(Verdict.LOOSE, one, possible=possible)
                if self._meets(one, _GUESSED_OVERLAP):
                    return Link(Verdict.LITTLE_OVERLAP, one, possible=possible)
        return Link(Verdict.NO_FIT, possible=possible)

    def _verdict(self, best: Evidence, others: list[Evidence]) -> Verdict:
        faces = count_faces(self.moving, self.fixed, best)
        alike = [one for one in others if self._fits_as_well(one, best)]
        rich = faces == MOST_FACES
        if not rich and best.near_misses > _MOST_NEAR_MISSES_PLAIN:
            return Verdict.NO_FIT
        if best.seen_through > (_MOST_FALSE_POINTS if rich and not alike else _MOST_IN_THE_WAY):
            return Verdict.IN_THE_WAY if self._holds(best) and faces >= _FEWEST_FACES else Verdict.NO_FIT
        if best.unseen > (_MOST_UNSEEN if faces > _FEWEST_FACES else _MOST_UNSEEN_PLAIN):
            return Verdict.UNSEEN if self._holds(best) and faces >= _FEWEST_FACES else Verdict.NO_FIT
        if not self._holds(best) or not (best.held_by_ends or self._comes_back(best)):
            return Verdict.SLIDES if best.misfit_mm < self._range_mm[0] else Verdict.NO_FIT
        if best.held_by_ends and not _ends_convince(best, repetitive=rich and len(alike) > 1):
            return Verdict.SLIDES
        rivals = (one for one in alike if _as_free(one, best, _MISSING_SLACK if self._holds(one) else _WHOLE_MISSING))
        if any(best.held_by_ends or not self._settles_on(one, best) for one in rivals):
            return Verdict.AMBIGUOUS
        if best.held_by_ends and any(_far_wider(one, best) for one in alike):
            return Verdict.AMBIGUOUS
        if faces < 2 or (faces == 2 and best.overlap < _TWO_FACE_OVERLAP):
            return Verdict.AMBIGUOUS
        if faces < _FEWEST_FACES and (not _outlines_agree(best) or is_convex(self.moving, self.fixed, best)):
            return Verdict.AMBIGUOUS
        return Verdict.FITS

    @cached_property
    def _size_mm(self) -> float:
        return size_mm(self.moving, self.fixed)

    @cached_property
    def _range_mm(self) -> tuple[float, float]:
        least_mm, most_mm = tolerance_range_mm(self.moving, self.fixed)
        return least_mm, max(most_mm, self.tolerance_mm or 0)

    @cached_property
    def _same_mm(self) -> float:
        return max(_SAME_POSE * self._size_mm, 2 * self._range_mm[0])

    def _refine(self, poses: Array, reach_mm: float, hold_slides: bool = False, steps: int = 4) -> Array:
        reaches_mm = np.geomspace(reach_mm, max(self._range_mm[1] / 2, self.tolerance_mm or 0), steps).tolist()
        samples = int(_SAMPLES / np.sqrt(len(self.moving) * len(self.fixed)))
        return refine(self.moving, self.fixed, poses, reaches_mm, samples, hold_slides)

    def _weigh(self, poses: Array, samples: int | None = None) -> list[Evidence]:
        given = np.full(len(poses), self.tolerance_mm) if self.tolerance_mm else None
        tolerances_mm = learn_tolerance_mm(self.moving, self.fixed, poses) if given is None else given
        return weigh(self.moving, self.fixed, poses, tolerances_mm, samples)

    def _meets(self, evidence: Evidence, least_overlap: float) -> bool:
        """Whether the surfaces lie on each other, whatever else is in the way."""
        most_mm = min(_MOST_MISFIT * self._size_mm, _MISFIT_TIMES * self.usual_misfit_mm + self._range_mm[0] / 2)
        close = bool(self.tolerance_mm) or evidence.misfit_mm < most_mm
        return close and evidence.near_misses < MOST_NEAR_MISSES and evidence.overlap >= least_overlap

    def _holds(self, evidence: Evidence) -> bool:
        hold_mm = float(evidence.lift[evidence.held_by_ends]) * radius_of(self.fixed)
        return hold_mm > max(_HOLD_MISFITS * evidence.misfit_mm, self._range_mm[0])

    def _comes_back(self, evidence: Evidence) -> bool:
        """After a push each way in the loosest direction. A scanner's own ripple resists only a small one."""
        push_mm = _PUSH * self._size_mm
        away = pushed(evidence.pose, evidence.motions[:, 0], np.array([-push_mm, push_mm]), radius_of(self.fixed))
        back = self._refine(away, 3 * push_mm, steps=14)
        return bool(apart_mm(landmarks(self.moving), back, evidence.pose[np.newaxis]).max() < self._same_mm)

    def _settles_on(self, other: Evidence, best: Evidence) -> bool:
        """On a smooth shape ICP converges slowly, so a pose near the best may only be on its way there."""
        marks, reach_mm, poses = landmarks(self.moving), 2 * _PUSH * self._size_mm, np.array([other.pose, best.pose])
        if apart_mm(marks, poses[:1], poses[1:]).max() > reach_mm:
            return False
        poses = self._refine(poses, reach_mm, steps=14)
        return bool(apart_mm(marks, poses[:1], poses[1:]).max() < self._same_mm)

    def _merit(self, evidence: Evidence) -> float:
        """A tooth too far may overlap more than the true pose, but then a key or a lug is in the way."""
        against = (1 + evidence.seen_through / SPECK) * (1 + evidence.missing / _MOST_UNSEEN)
        against *= (1 + evidence.near_misses / MOST_NEAR_MISSES) * (1 + 2 * evidence.misfit_mm / self._range_mm[0])
        return evidence.overlap / against * (2 if self._holds(evidence) else 1)

    def _fits_as_well(self, other: Evidence, best: Evidence) -> bool:
        """By shape alone. Less overlap does not make a pose much less likely."""
        closer = best.misfit_mm - other.misfit_mm > _CLOSER * self._range_mm[0]
        as_firm = self._holds(other) and (closer or not other.held_by_ends)
        adrift = (not self._holds(other) or other.held_by_ends > 1) and _outlines_agree(best)
        share = _RIVAL_OVERLAP if as_firm else _ADRIFT_RIVAL_OVERLAP if adrift else _SLIDING_RIVAL_OVERLAP
        return (
            other.overlap > share * best.overlap
            and other.misfit_mm < _RIVAL_TIMES * best.misfit_mm + self._range_mm[0] / 4
            and other.near_misses < _RIVAL_TIMES * best.near_misses + _NEAR_MISS_SLACK
        )


def _is_worth_a_look(evidence: Evidence) -> bool:
    meets = evidence.overlap > _GUESSED_OVERLAP and evidence.near_misses < 2 * MOST_NEAR_MISSES
    return meets and evidence.seen_through < 3 * _MOST_FALSE_POINTS


def _outlines_agree(evidence: Evidence) -> bool:
    return evidence.overlap > _WHOLE_OVERLAP and evidence.missing < _WHOLE_MISSING and evidence.seen_through < SPECK


def _ends_convince(evidence: Evidence, repetitive: bool) -> bool:
    """Ends are weak evidence, and of a part with many like teeth the search may not have met the true one."""
    if evidence.held_by_ends > 1 and evidence.seen_through > SPECK / 3:  # only outlines hold it, so they must be exact
        return False
    if evidence.overlap > _WHOLE_OVERLAP:
        return True
    return not repetitive and evidence.overlap > _ENDS_OVERLAP and evidence.missing < _SURE_MISSING


def _far_wider(other: Evidence, best: Evidence) -> bool:
    """Ends place a view only roughly, so the true pose too may leave some of its rim in another's free space."""
    return other.overlap > _RIVAL_TIMES * best.overlap and other.seen_through < _MOST_FALSE_POINTS


def _as_free(other: Evidence, best: Evidence, missing_slack: float) -> bool:
    """Whether free space speaks no more against another pose. False points are in the way of both."""
    return (
        other.seen_through < _RIVAL_TIMES * best.seen_through + SPECK
        and other.missing < _RIVAL_TIMES * best.missing + missing_slack
    )
