"""How often the stated 95 % intervals hold the truth, over seeded blocks with random faults and 20 µm of noise.

Takes the number of parts and the first seed. The intervals were tuned on seeds below 200.
"""

import sys

import numpy as np

import fringescan
from fringescan.inspecting import prepared
from scanner.geometry.transform import Transform
from tests.support.blocks import Block, block_plan

PARTS = int(sys.argv[1]) if sys.argv[1:] else 200
FIRST_SEED = int(sys.argv[2]) if sys.argv[2:] else 0

plan, errors, intervals = prepared(block_plan()), [], []
for seed in range(FIRST_SEED, FIRST_SEED + PARTS):
    random = np.random.default_rng(seed)
    block = Block.drawn(random)
    # As a best fit would leave it. The search for the pose is not on trial, and would take most of the time.
    left = Transform.from_vectors(random.normal(0, 3e-4, 3), random.normal(0, 0.02, 3))
    found = fringescan.inspect(fringescan.Points(left.apply(block.scanned(random, per_mm2=1.2))), plan, align=False)
    errors.append([check.value - block.truth[check.name] for check in found.checks])
    intervals.append([check.uncertainty for check in found.checks])

held = (np.abs(errors) <= intervals).mean(axis=0)
print(f"{PARTS} parts. In mm, or degrees:\n{'check':<18}{'held':>7}{'bias':>9}{'RMS error':>11}{'interval':>10}")
for check, share, error, interval in zip(found.checks, held, np.transpose(errors), np.mean(intervals, 0), strict=True):
    print(f"{check.name:<18}{share:>7.1%}{error.mean():>9.4f}{np.sqrt(np.mean(error**2)):>11.4f}{interval:>10.4f}")
sys.exit(int(not ((held >= 0.9) & (held <= 0.99)).all()))
