"""Warnings, for evidence that spoils only some points, or that a scene could give too."""

from scanner.reconstruct.diagnosis.bad_frames import find_faint_frame
from scanner.reconstruct.diagnosis.displacement import find_displaced_frame
from scanner.reconstruct.diagnosis.evidence import Evidence
from scanner.reconstruct.diagnosis.unsteadiness import Cause

OUTLIER_SHARE = 0.003  # of the strong samples, as are the next; the edges of a small part that has moved
_MISFIT_SHARE = 0.02
_OUTSIDE_SHARE = 0.05
_ASTRAY_SHARE = 0.1
_ASTRAY_SHARE_OF_PERIODS = 0.045  # with no code to count them, a narrow band of doubt borders a wide one of errors
_ASTRAY_SHARE_OF_GAMMA = 0.3  # a ripple that takes fewer so far stays well short of half a turn
_BACKWARD_SHARE = 0.2
_SCATTER = 0.6
_SEAMS_A_STEP, _SEAMS_A_LINE = 0.05, 2.2  # two real edges may run along the stripes
_REFLECTIONS = "If light reflects between surfaces, use the concave preset, or shiny on metal."
_STEADY_LIGHT = "Dim the room, and make the exposure a whole number of mains cycles and of the projector's frames."


def gamma_remark(evidence: Evidence) -> str | None:
    if evidence.outliers > OUTLIER_SHARE or (evidence.is_unsteady and evidence.unsteadiness.cause != Cause.EITHER):
        return _of_unsteadiness(evidence)
    if evidence.astray < _ASTRAY_SHARE_OF_GAMMA:
        return None
    return (
        "The projector's gamma bends the fringes so far that some may be miscounted. Use more steps, or save the "
        "measured response with `fringescan doctor -o`."
    )


def remark(evidence: Evidence) -> str | None:
    return _of_unsteadiness(evidence) or _of_one_frame(evidence) or _of_disagreement(evidence)


def _of_unsteadiness(evidence: Evidence) -> str | None:
    found = evidence.unsteadiness
    when = "during the scan" if found.frame is None else f"in {evidence.trace.lines.name(found.frame)}"
    if evidence.is_unsteady and found.cause == Cause.LIGHT:
        when = "from frame to frame" if found.frame is None else when
        return f"The light changed {when}, which puts ripple in the cloud. {_STEADY_LIGHT}"
    if evidence.is_unsteady and found.cause == Cause.MOTION:
        return (
            f"The part or the scanner seems to have moved {when}, over {found.share:.0%} of the lit surface, which "
            "puts ripple in the cloud. Steady both and scan again. If both stood still, check the fringes' steps in "
            "capture.toml, and the lamps for flicker."
        )
    if evidence.is_unsteady or evidence.outliers > OUTLIER_SHARE or evidence.misfit > _MISFIT_SHARE:
        return (
            f"The frames do not all show the same scene, over {max(found.share, evidence.misfit):.1%} of the lit "
            f"surface, so points there may be wrong. Either the light changed {when}, or the part or the scanner "
            "seems to have moved. Steady them and scan again."
        )
    return None


def _of_one_frame(evidence: Evidence) -> str | None:
    name = evidence.trace.lines.name
    if (frame := find_faint_frame(evidence)) is not None:
        return (
            f"The stripes of {name(frame)} are darker than the others, so points may be wrong. Turn off automatic "
            "exposure, check the trigger, and scan again."
        )
    if (frame := find_displaced_frame(evidence)) is not None:
        return (
            f"The stripes of {name(frame)} lie apart from where the other frames put them, so points beside their "
            f"edges may be wrong. The part or the scanner seems to have moved. {_REFLECTIONS}"
        )
    return None


def _of_disagreement(evidence: Evidence) -> str | None:
    if evidence.outside > _OUTSIDE_SHARE:
        return (
            f"{evidence.outside:.0%} of the lit pixels fall outside the projector's image, so the "
            "others may be wrong too. Check the periods, cells and projector size in capture.toml."
        )
    if any(fit.block.axis == evidence.trace.lines.axis for fit in evidence.trace.plan.witnesses):
        return None  # the sequence is made for reflections, and its points are judged one by one
    torn = evidence.seams_a_step > _SEAMS_A_STEP and evidence.seams_a_line > _SEAMS_A_LINE
    most_astray = _ASTRAY_SHARE if evidence.trace.code else _ASTRAY_SHARE_OF_PERIODS
    if torn or evidence.astray > most_astray or (evidence.scatter > _SCATTER and evidence.is_wide):
        return (
            f"The frames disagree at {max(evidence.astray, evidence.seams_a_step):.0%} of the well-lit pixels, so "
            f"other points may be wrong too. {_REFLECTIONS} Otherwise check that the part stood still, and that "
            "capture.toml gives the frames' true order and periods."
        )
    if evidence.trace.lines.forward and evidence.backward > _BACKWARD_SHARE:
        return (
            f"{evidence.backward:.0%} of the well-lit surface faces away from the projector, so its points are "
            f"probably mirror images. {_REFLECTIONS}"
        )
    return None
