"""Checks on typed numbers and names, made before any long work."""

import math
from collections.abc import Iterable
from pathlib import Path

from scanner.errors import InputError


def require_positive(option: str, value: float | None) -> None:
    if value is not None and not 0 < value < math.inf:
        raise InputError(f"{option} is {value:g}. Give a number above zero.")


def numbers(option: str, text: str, example: str, count: int | None = None) -> list[float]:
    """Numbers separated by commas or spaces."""
    try:
        values = [float(word) for word in text.replace(",", " ").split()]
    except ValueError:
        values = []
    if not values or not all(abs(value) < 1e9 for value in values) or len(values) != (count or len(values)):
        raise InputError(f"Cannot use {option} {text!r}. Write it as in {option} {example}.")
    return values


def require_suffix(path: Path, suffix: str) -> None:
    if path.suffix.lower() != suffix or path.is_dir():
        raise InputError(f"Cannot write {path}. Give a file whose name ends in {suffix}.")


def keep_inputs(output: Path, inputs: Iterable[Path]) -> None:
    """Refuse to write over an input, be it a file or a scan folder's cloud."""
    for given in inputs:
        source = given / "cloud.ply" if given.is_dir() else given
        if source.exists() and output.exists() and output.samefile(source):
            raise InputError(f"Writing {output} would replace the input. Give another name.")
