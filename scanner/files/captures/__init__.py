"""Captures: a folder of images, and the capture.toml that describes them."""

from scanner.files.captures.colour import CaptureBuilder
from scanner.files.captures.frame_files import Candidates, image_files
from scanner.files.captures.layouts import layouts_that_fit
from scanner.files.captures.loading import (
    StoredCapture,
    capture_folder,
    check_sequence,
    find_capture,
    holds_frames,
    load_capture,
)
from scanner.files.captures.sequences import DESCRIPTION_NAME
from scanner.files.captures.writing import check_free, save_capture, save_patterns
