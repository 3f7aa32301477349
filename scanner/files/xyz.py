"""XYZ text: a point a line, as scanners export it and as spreadsheets save it."""

import re
from collections.abc import Callable
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO

import numpy as np

from scanner.arrays import Array
from scanner.cloud import Cloud, PointSet
from scanner.errors import InputError
from scanner.files.number_tables import as_text, is_number, read_table
from scanner.files.point_records import Records, points_from_columns
from scanner.files.reading import opened

_LINES_LOOKED_AT = 1000  # for the heading, the separator and the decimal mark
_LONGEST_LINE = 1 << 16
_MM_IN = {"mm": 1.0, "m": 1000.0, "cm": 10.0, "um": 1e-3, "in": 25.4, "inch": 25.4}


def write_xyz(file: BinaryIO, cloud: Cloud | PointSet, normals: bool) -> None:
    """x y z, then nx ny nz if there are normals, with no heading: the form that every program reads."""
    records = Records(cloud, normals)
    names = [name for name in records.names if name in ("x", "y", "z", "nx", "ny", "nz")]
    line = " ".join(["%.4f"] * len(names)) + "\n"
    for block in records:
        numbers = np.stack([block[name] for name in names], axis=-1)
        file.write((line * len(block) % tuple(numbers.ravel().tolist())).encode("ascii"))


def read_xyz(path: Path) -> PointSet:
    with opened(path) as file:
        text = as_text(file)
        lines = iter(lambda: text.readline(_LONGEST_LINE), "")
        opening = list(islice(lines, _LINES_LOOKED_AT))
        separator, start = _find_table(opening, path)
        plain = _plain_form(separator)
        words = plain(opening[start]).split()
        table = read_table(map(plain, chain(opening[start:], lines)), path, start + 1, None, len(words))
    columns = _by_heading(opening[:start], table) or _by_contents(table)
    return points_from_columns(columns, path)


def _plain_form(separator: str) -> Callable[[str], str]:
    """Turns a line into numbers between spaces. Unless commas separate, a comma is a decimal mark."""
    swaps = str.maketrans(
        {",": "." if separator != "," else " ", "\u2212": "-"} | dict.fromkeys(";|\"'\x1a\ufeff", " ")
    )
    unusual = re.compile(r"[^-+.0-9eE \n]").search
    empty_cell = re.compile(rf"(?:^|(?<={re.escape(separator)}))[ \"]*(?={re.escape(separator)})")

    def plain(line: str) -> str:
        if not unusual(line):
            return line
        line = line.partition("#")[0].partition("//")[0]
        if separator != " ":  # an empty cell keeps its place
            line = empty_cell.sub("nan", line.rstrip(f'{separator} "\n'))
        if separator == "," and '"' in line:
            line = re.sub(r'"(-?\d+),(\d+)"', r"\1.\2", line)
        return line.translate(swaps)

    return plain


def _separator_of(line: str) -> str:
    line = line.partition("#")[0].strip()
    for separator in ";|":
        if separator in line:
            return separator
    # Three or more words, none ending in a comma, are separated by their spaces.
    if "," in line and not (len(line.split()) >= 3 and not re.search(r",\s|\s,", line)):
        return ","
    return "\t" if re.search(r"\S\t\S", line) and " " not in line and "\t\t" not in line else " "


def _find_table(opening: list[str], path: Path) -> tuple[str, int]:
    """The separator, and the first line with three numbers. What lies above is a title or a count."""
    for place, line in enumerate(opening):
        separator = _separator_of(line)
        words = _plain_form(separator)(line).split()
        numbers = sum(map(is_number, words))
        if numbers >= 3 and (numbers == len(words) or is_number(words[0])):
            return separator, place
    raise InputError(f"{path} has no line with x, y and z. Give three numbers a line, in mm.")


def _by_heading(above: list[str], table: Array) -> dict[str, Array] | None:
    """Columns named as in "X [mm];Y [mm];Z [mm]" or "//X,Y,Z,R,G,B"."""
    heading = next((line for line in reversed(above) if re.search(r"[A-Za-z]", line)), "").lower()
    cells = re.findall(r"([a-z]\w*?)(?:_(mm|m|cm))?\b(?:\s*[(\[]\s*([^)\]]*?)\s*[)\]])?", heading)
    if len(cells) != table.shape[1] or not {"x", "y", "z"} <= {name for name, _, _ in cells}:
        return None
    return {
        name: table[:, place] * _MM_IN.get((suffix or unit).replace("\u00b5", "u"), 1.0)
        for place, (name, suffix, unit) in enumerate(cells)
    }


def _by_contents(table: Array) -> dict[str, Array]:
    """After x, y and z, three columns of unit length are a normal, and three of bytes are a colour."""
    columns = dict(zip("xyz", table.T, strict=False))
    place = 4 if table.shape[1] == 7 and not _is_normal(table[:, 3:6]) else 3  # x y z intensity r g b
    while place + 3 <= table.shape[1]:
        triple = table[:, place : place + 3]
        if "nx" not in columns and _is_normal(triple):
            columns |= zip(("nx", "ny", "nz"), triple.T, strict=True)
        elif "red" not in columns and triple.min() >= 0 and (triple.max() <= 1 or _is_bytes(triple)):
            columns |= zip(("red", "green", "blue"), triple.T, strict=True)
        else:
            place -= 2
        place += 3
    return columns


def _is_normal(triple: Array) -> bool:
    with np.errstate(over="ignore"):
        length = np.linalg.norm(triple, axis=1)
    known = length[length > 0]
    return bool(known.size and (np.abs(known - 1) < 0.02).all())


def _is_bytes(triple: Array) -> bool:
    return bool(triple.max() <= 255 and (triple == np.rint(triple)).all())
