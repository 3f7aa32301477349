"""Names the likely cause when frames do not fit their description."""

from dataclasses import dataclass

from scanner.arrays import Array
from scanner.reconstruct.reading import Reading


@dataclass(frozen=True)
class Diagnosis:
    warnings: tuple[str, ...] = ()
    misdescribed: bool = False


def diagnose(reading: Reading, status: Array) -> Diagnosis:
    return Diagnosis()
