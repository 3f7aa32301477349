import cv2
import numpy as np
import pytest

from calibration.boards.board import DEFAULT_BOARD
from calibration.sources import observe_folders
from scanner.files.captures.sequences import Description, save_description
from scanner.patterns.dmd import find_dmd
from scanner.patterns.presets import preset_sequence

SEQUENCE = preset_sequence("calibration", find_dmd("64x64"))


@pytest.mark.parametrize("shared_description", [False, True])
def test_a_poses_frames_may_lie_in_subfolders(shared_description, tmp_path):
    description = Description(SEQUENCE, "left/*.png", cameras={"right": Description(SEQUENCE, "right/*.png")})
    poses, sequence = [tmp_path / "a", tmp_path / "b"], tmp_path / "capture.toml" if shared_description else None
    for pose in poses:
        save_description(sequence or pose / "capture.toml", description)
        for camera in (pose / "left", pose / "right"):
            camera.mkdir(parents=True)
            for number in range(SEQUENCE.frame_count):
                cv2.imwrite(str(camera / f"{number}.png"), np.zeros((24, 80), np.uint8))
    for given in (poses, [tmp_path]):
        assert list(observe_folders(given, DEFAULT_BOARD, sequence).left_out) == ["a", "b"]
