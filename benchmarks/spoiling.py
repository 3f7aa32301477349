"""10,000 spoiled and 1,000 sound small captures: python -m benchmarks.spoiling [SEEDS [FIRST]].

Each seed gives 20 and 2. The diagnosis was tuned on seeds below 500.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

from tests.support.spoiling import outcomes

SEEDS = 500
MOST_WARNED = 0.01


def of_seed(seed):
    return list(outcomes(seed))


def main(count=SEEDS, first=0):
    with ProcessPoolExecutor() as pool:
        found = [outcome for own in pool.map(of_seed, range(first, first + count), chunksize=5) for outcome in own]
    sound = [outcome for outcome in found if outcome.kind == "sound"]
    warned = [outcome for outcome in sound if outcome.warnings]
    missed = [outcome for outcome in found if outcome.missed]
    for outcome in (*warned, *missed):
        excuse = " (one period)" if outcome.one_period else " (another scene)" if outcome.could_be_sound else ""
        print(f"{outcome.label}{excuse}: {outcome.wrong_share:.2%} wrong", *(text[:90] for text in outcome.warnings))

    print("\n| Spoiled by | Captures | Refused | Warned | Frame named | Missed: one period | another scene | others |")
    for kind in ("black", "repeated", "swapped", "shifted", "dimmed", "described", "sound"):
        own = [outcome for outcome in found if outcome.kind == kind]
        lost = [outcome for outcome in own if outcome.missed]
        counts = (
            len(own),
            sum(outcome.refused for outcome in own),
            sum(bool(outcome.warnings) and not outcome.refused for outcome in own),
            sum(outcome.frame_named for outcome in own),
            sum(outcome.one_period for outcome in lost),
            sum(outcome.could_be_sound and not outcome.one_period for outcome in lost),
            sum(not (outcome.could_be_sound or outcome.one_period) for outcome in lost),
        )
        print("|", " | ".join(map(str, (kind, *counts))), "|")
    print("Targets: none missed; of the sound ones none refused, and under 1 % warned of.")
    sys.exit(bool(missed) or any(outcome.refused for outcome in sound) or len(warned) >= MOST_WARNED * len(sound))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
