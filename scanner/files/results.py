"""Measurements and poses, stored as JSON."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from scanner.files.atomic import whole_file
from scanner.files.validation import FORMAT


def save_result(path: Path, result: Mapping[str, Any]) -> None:
    """Write plain values, under the format's number and the unit of length."""
    text = json.dumps({"format": FORMAT, "unit": "mm", **result}, indent=2, allow_nan=False)
    with whole_file(path) as partial:
        partial.write_text(text + "\n", encoding="ascii")
