"""How often `merge` is right, refuses, or is wrong, on made-up parts whose poses are known.

Takes the first and the last seed. The thresholds were chosen on seeds below 1200.
"""

import sys
from collections import Counter

from scanner.assembly.alignment import align
from scanner.assembly.table import remove_table
from tests.support.parts import PARTS, WRONG_MM, misplacement_mm, trial

OUTCOMES = ("right", "refused", "wrong with --skip-unfit", "silently wrong")
LEAST_PLACED = 50 / 120


def main(first: int = 300, last: int = 459) -> None:
    counts: Counter[tuple[str, str]] = Counter()
    for seed in range(first, last + 1):
        case = trial(seed)
        alignment = align([remove_table(cloud) for cloud in case.clouds] if case.on_table else case.clouds)
        error_mm = misplacement_mm(alignment, case.poses)
        left_out = sum(bool(view.refusal and pose) for view, pose in zip(alignment.views, case.poses, strict=True))
        if error_mm > WRONG_MM:
            outcome = "wrong with --skip-unfit" if alignment.refused else "silently wrong"
        else:
            outcome = "refused" if left_out else "right"
        counts[case.part, outcome] += 1
        print(f"{seed} {outcome}: {case.part}, {case.about}; {left_out} left out, {error_mm:.2f} mm off", flush=True)
    for part in PARTS:
        print(f"{part}: {', '.join(f'{counts[part, outcome]} {outcome}' for outcome in OUTCOMES)}")
    machined = [part for part in PARTS if part not in ("smooth", "bumpy")]
    placed, tried = (sum(counts[part, one] for part in machined for one in some) for some in (["right"], OUTCOMES))
    wrong = sum(counts[part, outcome] for part in PARTS for outcome in OUTCOMES[2:])
    print(f"{placed} of {tried} machined sets placed (target {LEAST_PLACED:.0%}); {wrong} wrong (target 0)")
    sys.exit(wrong > 0 or placed < LEAST_PLACED * tried)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
