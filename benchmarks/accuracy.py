"""Prints the figures in docs/reference/figures.md. The tests hold the same trials to their limits."""

import numpy as np

import fringescan
import scanner
from benchmarks.speed import REAL, REAL_RIGS
from scanner.patterns.presets import PRESETS
from tests.support import trials

REAL_GAMMA = REAL / "phase-shifting/object1"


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
        for name, rig in (REAL_RIGS | {"../stereo/bust": "../stereo/bust"}).items():
            cloud = fringescan.reconstruct(REAL / name, rig=REAL / rig)
            depths_mm = np.nanpercentile(cloud.xyz[..., 2], (5, 50, 95)).round(1)
            print(f"{name}: {cloud.point_count:,} points; 5, 50 and 95 % of depths {depths_mm}")


if __name__ == "__main__":
    main()
