"""Regenerates pairs.json, a simulated hand-eye calibration: python sample_data/robot/make_pairs.py"""

import json
from pathlib import Path

import numpy as np

from scanner.geometry.transform import Transform

FLANGE_FROM_CAMERA = Transform.from_vectors((0, 0, np.pi / 2), (60, -35, 110))
BASE_FROM_BOARD = Transform.from_vectors((np.pi, 0, 0), (650, 100, 0))  # face up on the table
COUNT, WRONG = 12, 7
NOISE_MM, NOISE_DEG = 0.05, 0.01  # of the board's pose, on each axis
STILL_MOVING_MM = (3, -2, 1)  # how far the arm was from rest when the wrong pair's pose was read


def main() -> None:
    random, lines = np.random.default_rng(0), []
    for index in range(COUNT):
        turn_rad = np.radians(random.uniform(-1, 1, 3) * (25, 25, 45))
        camera_from_board = Transform.from_vectors(turn_rad, random.uniform((-60, -60, 540), (60, 60, 660)))
        base_from_flange = BASE_FROM_BOARD @ camera_from_board.inverse() @ FLANGE_FROM_CAMERA.inverse()
        if index == WRONG:
            base_from_flange = Transform.from_vectors(translation=STILL_MOVING_MM) @ base_from_flange
        noise = Transform.from_vectors(np.radians(random.normal(0, NOISE_DEG, 3)), random.normal(0, NOISE_MM, 3))
        pair = {"base_from_flange": base_from_flange, "camera_from_board": camera_from_board @ noise}
        rows = (f'"{key}": {json.dumps(pose.matrix.round(6).tolist())}' for key, pose in pair.items())
        lines.append(" {" + ",\n  ".join(rows) + "}")
    Path(__file__).with_name("pairs.json").write_text('{"pairs": [\n' + ",\n".join(lines) + "\n]}\n")


if __name__ == "__main__":
    main()
