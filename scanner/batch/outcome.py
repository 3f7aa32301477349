"""What became of one capture."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from scanner.cloud import Status


@dataclass(frozen=True)
class Outcome:
    capture: Path
    output: Path
    state: Literal["written", "skipped", "failed"]
    points: int | None = None
    warnings: tuple[str, ...] = ()
    error: str | None = None


def why_empty(rejected: Mapping[str, int]) -> str:
    """The message for a scan without a single point, from the pixels that each cause removed."""
    cause = max(rejected, key=rejected.__getitem__)
    share = rejected[cause] / max(1, sum(rejected.values()))
    return f"No pixel gave a point. The main cause, for {100 * share:.0f} %: {Status[cause.upper()].meaning}."
