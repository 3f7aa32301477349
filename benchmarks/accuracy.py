"""Prints the figures in docs/reference/figures.md. The tests hold the same trials to their limits."""

from pathlib import Path

import scanner
from scanner.patterns.presets import PRESETS
from tests.support import trials

REAL_GAMMA = Path(__file__).resolve().parents[2] / "shared/captures/phase-shifting/object1"


def show(name, figures):
    print(f"{name:18}", ", ".join(f"{key} {value:.4g}" for key, value in figures.items()))


def main():
    for dmd in trials.FIVE_DMDS:
        show(dmd, trials.standard_on(dmd))
    for preset in PRESETS:
        show(preset, trials.preset_noise(preset))
    for trial in (trials.hdr, trials.gamma, trials.groove, trials.depth_edges, trials.sigma_truth):
        show(trial.__name__, trial())
    if REAL_GAMMA.is_dir():
        show("real gamma", trials.period_disagreement(scanner.load_capture(REAL_GAMMA)))


if __name__ == "__main__":
    main()
