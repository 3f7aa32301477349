"""Finds how two views fit together, or why they do not."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from scanner.assembly import features
from scanner.assembly.contact import LEAST_AGREEMENT, Contact, settle, slips, touch, usual_tolerance_mm
from scanner.assembly.features import Sketch
from scanner.assembly.sight import Sight, mutual_sight
from scanner.assembly.surface import Surface
from scanner.geometry.transform import Transform
from scanner.progress import Progress

LEAST_OVERLAP = 0.1
_LEAST_MERIT = 0.08  # smooth shapes find small, loose fits by chance
_ATTEMPTS = 7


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
    confirmed: float = 1.0  # as in `Sight`

    @property
    def is_sure(self) -> bool:
        """Good enough to take at once, which saves trying every pair."""
        return self.verdict == Verdict.FITS and self.merit > 0.25 and self.confirmed > 0.85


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
        self.surfaces[view] = self.surfaces[view].inside_out()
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
        sketches = self._sketches[source], self._sketches[target]
        for pose, stands_out in features.rough_poses(self._o3d, *sketches, _ATTEMPTS):
            if any(self._same(source, pose, other) for other in tried):
                continue
            tried.append(pose)
            if self.touch(source, target, pose).agreement < 0.5:
                continue
            contact = self.settle(source, target, pose)
            if not self._holds(contact) or self._merit(source, target, contact) < _LEAST_MERIT:
                continue
            sight = self.sight(source, target, contact.target_from_source)
            if not sight.impossible:
                loose = slips(self.surfaces[source], self.surfaces[target], contact, self.tolerance_mm(a, b))
                merit = self._merit(source, target, contact) * sight.confirmed**4
                verdict = Verdict.SLIDES if loose else Verdict.FITS
                fits.append(Link(source, target, verdict, contact, merit, sight.confirmed))
                if stands_out and fits[-1].is_sure:
                    break
        if not fits:
            return Link(source, target, Verdict.NO_FIT)
        best, *others = sorted(fits, key=lambda link: link.merit * (1 + (link.verdict == Verdict.FITS)), reverse=True)
        if best.verdict == Verdict.FITS and any(self._rivals(best, other) for other in others):
            return Link(source, target, Verdict.AMBIGUOUS)
        return best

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

    def _holds(self, contact: Contact) -> bool:
        return contact.agreement >= LEAST_AGREEMENT and contact.overlap >= LEAST_OVERLAP

    def sight(self, source: int, target: int, pose: Transform) -> Sight:
        return mutual_sight(self.surfaces[source], self.surfaces[target], pose, self.tolerance_mm(source, target))

    def _merit(self, source: int, target: int, contact: Contact) -> float:
        expected_mm = self.tolerance_mm(source, target) / 4
        return float(contact.overlap * contact.agreement**8 * min(1.0, expected_mm / (contact.residual_mm + 1e-9)) ** 2)

    def _same(self, source: int, a: Transform, b: Transform) -> bool:
        return features.apart_mm(self.surfaces[source], a, b) < self._cell_mm

    def _rivals(self, best: Link, other: Link) -> bool:
        """Whether a different pose fits as closely. Less overlap does not make it less likely."""
        assert best.contact and other.contact
        return bool(
            other.verdict == Verdict.FITS
            and not self._same(best.source, best.contact.target_from_source, other.contact.target_from_source)
            and other.confirmed > best.confirmed - 0.05
            and other.contact.agreement > best.contact.agreement - 0.01
            and other.contact.residual_mm
            < 1.3 * best.contact.residual_mm + 0.05 * self.tolerance_mm(best.source, best.target)
        )
