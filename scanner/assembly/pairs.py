"""Finds how two views fit together, or why they do not."""

from dataclasses import dataclass, field
from enum import IntEnum
from itertools import combinations
from typing import Any

from scanner.assembly import features
from scanner.assembly.contact import LEAST_AGREEMENT, Contact, is_bare_corner, settle, slips, touch, usual_tolerance_mm
from scanner.assembly.features import Sketch
from scanner.assembly.sight import Sight, mutual_sight
from scanner.assembly.surface import Surface
from scanner.geometry.transform import Transform
from scanner.progress import Progress

LEAST_OVERLAP = 0.1
_LEAST_MERIT = 0.08  # smooth shapes find small, loose fits by chance
_RIVAL_AGREEMENT = 0.75  # a pose that just fails still casts doubt on one that just passes
_ATTEMPTS = 7
_MOST_REPEATS = 12  # each way


class Verdict(IntEnum):
    """In the order of how near they come to a fit."""

    NO_FIT = 0
    SLIDES = 1
    AMBIGUOUS = 2
    FITS = 3


@dataclass(frozen=True)
class Link:
    source: int
    target: int
    verdict: Verdict
    contact: Contact | None = None
    merit: float = 0.0  # 1 for views that overlap wholly and agree within their noise
    sight: Sight = field(default_factory=Sight)

    @property
    def pose(self) -> Transform:
        assert self.contact
        return self.contact.target_from_source

    @property
    def is_sure(self) -> bool:
        """Good enough to take at once, which saves trying every pair."""
        return self.verdict == Verdict.FITS and self.merit > 0.25 and self.sight.confirmed > 0.85 and self.sight.clear


class Views:
    """The surfaces being aligned, and the ways to try a pair of them."""

    def __init__(self, o3d: Any, surfaces: dict[int, Surface], tolerance_mm: float | None, progress: Progress) -> None:
        self.surfaces = surfaces
        self._o3d = o3d
        self._tolerance_mm = tolerance_mm
        self._cell_mm = features.sketch_cell_mm(o3d, list(surfaces.values()))
        self._sketches: dict[int, Sketch] = {}
        for done, (view, surface) in enumerate(surfaces.items()):
            progress("Describing shapes", done, len(surfaces))
            self._sketches[view] = features.sketch(o3d, surface, self._cell_mm)

    def turn_inside_out(self, view: int) -> None:
        self.surfaces[view] = self.surfaces[view].inside_out
        self._sketches[view] = features.sketch(self._o3d, self.surfaces[view], self._cell_mm)

    def tolerance_mm(self, a: int, b: int) -> float:
        return self._tolerance_mm or usual_tolerance_mm(self.surfaces[a], self.surfaces[b])

    def touch(self, source: int, target: int, pose: Transform) -> Contact:
        return touch(self.surfaces[source], self.surfaces[target], pose, self.tolerance_mm(source, target))

    def settle(self, source: int, target: int, pose: Transform) -> Contact:
        return settle(self.surfaces[source], self.surfaces[target], pose, self.tolerance_mm(source, target))

    def search(self, a: int, b: int) -> Link:
        """With no first guess. The smaller view is the source, so that overlap is a share of it."""
        source, target = (a, b) if self.surfaces[a].area_mm2 <= self.surfaces[b].area_mm2 else (b, a)
        fits: list[Link] = []
        tried: list[Transform] = []

        def attempt(pose: Transform) -> bool:
            if any(self._same(source, pose, other) for other in tried):
                return True
            tried.append(pose)
            link = self._fit(source, target, pose)
            if link:
                fits.append(link)
                tried.append(link.pose)
            return link is not None

        for pose, _ in features.rough_poses(self._o3d, self._sketches[source], self._sketches[target], _ATTEMPTS):
            attempt(pose)
        for pose, step in self._repeats(fits):
            for _ in range(_MOST_REPEATS):
                pose = pose @ step
                if not attempt(pose):
                    break
        possible = [link for link in fits if link.contact and self._holds(link.contact) and not link.sight.impossible]
        if not possible:
            return Link(source, target, Verdict.NO_FIT)
        best = max(possible, key=_rank)
        if best.verdict == Verdict.FITS:
            assert best.contact
            if is_bare_corner(best.contact, self.tolerance_mm(a, b)) or any(self._rivals(best, one) for one in fits):
                return Link(source, target, Verdict.AMBIGUOUS)
        return best

    def _fit(self, source: int, target: int, pose: Transform) -> Link | None:
        """The fit near a rough pose, if the surfaces meet there, whatever else is in the way."""
        if self.touch(source, target, pose).agreement < 0.5:
            return None
        contact = self.settle(source, target, pose)
        if not self._holds(contact, _RIVAL_AGREEMENT) or self._merit(source, target, contact) < _LEAST_MERIT:
            return None
        sight = self.sight(source, target, contact.target_from_source)
        loose = slips(self.surfaces[source], self.surfaces[target], contact, self.tolerance_mm(source, target))
        merit = self._merit(source, target, contact) * sight.confirmed**4
        return Link(source, target, Verdict.SLIDES if loose else Verdict.FITS, contact, merit, sight)

    def _repeats(self, fits: list[Link]) -> list[tuple[Transform, Transform]]:
        """A pose and a step, each way. Two fits a tooth apart lead to all the others, which features may miss."""
        firm = [link for link in fits if link.verdict == Verdict.FITS and link.merit > _LEAST_MERIT]
        pairs = [(a, b) for a, b in combinations(firm, 2) if not self._same(a.source, a.pose, b.pose)]
        if not pairs:
            return []
        a, b = min(pairs, key=lambda two: features.apart_mm(self.surfaces[two[0].source], two[0].pose, two[1].pose))
        return [(b.pose, a.pose.inverse() @ b.pose), (a.pose, b.pose.inverse() @ a.pose)]

    def follow(self, source: int, target: int, guess: Transform) -> Link:
        """From a first guess, which is trusted in the directions that the shape leaves free."""
        if len(self.touch(source, target, guess).probes) < 0.02 * len(self.surfaces[source].probes):
            return Link(source, target, Verdict.NO_FIT)
        contact = self.settle(source, target, guess)
        if not self._holds(contact):
            pose = features.closer(self._o3d, self._sketches[source], self._sketches[target], guess, 4.0)
            contact = self.settle(source, target, pose)
            if not self._holds(contact) or contact.slides:
                return Link(source, target, Verdict.NO_FIT)
        return Link(source, target, Verdict.FITS, contact, self._merit(source, target, contact))

    def _holds(self, contact: Contact, least_agreement: float = LEAST_AGREEMENT) -> bool:
        return contact.agreement >= least_agreement and contact.overlap >= LEAST_OVERLAP

    def sight(self, source: int, target: int, pose: Transform) -> Sight:
        return mutual_sight(self.surfaces[source], self.surfaces[target], pose, self.tolerance_mm(source, target))

    def _merit(self, source: int, target: int, contact: Contact) -> float:
        expected_mm = self.tolerance_mm(source, target) / 4
        return float(contact.overlap * contact.agreement**8 * min(1.0, expected_mm / (contact.residual_mm + 1e-9)) ** 2)

    def _same(self, source: int, a: Transform, b: Transform) -> bool:
        return features.apart_mm(self.surfaces[source], a, b) < self._cell_mm

    def _rivals(self, best: Link, other: Link) -> bool:
        """Whether a different pose fits as closely. Less overlap does not make it less likely.

        But flat faces can always be laid together somehow, so a pose that slides must share a good deal,
        and be more than the best one slid off the faces that stop it.
        """
        assert best.contact and other.contact
        if other.verdict == Verdict.SLIDES and (
            other.contact.overlap < 0.5 * best.contact.overlap or other.contact.slides_to(best.pose)
        ):
            return False
        return bool(
            not self._same(best.source, best.pose, other.pose)
            and not best.sight.rules_out(other.sight)
            and 1 - other.contact.agreement < 0.01 + 2 * (1 - best.contact.agreement)
            and other.contact.residual_mm
            < 1.3 * best.contact.residual_mm + 0.05 * self.tolerance_mm(best.source, best.target)
        )


def _rank(link: Link) -> float:
    """A tooth too far may overlap more than the true pose, but then a key or a lug is in the way."""
    return link.merit * (2 if link.verdict == Verdict.FITS else 1) * (4 if link.sight.clear else 1)
