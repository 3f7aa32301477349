"""Files that people type: any usual encoding, and errors that point at the line or the key."""

import codecs
import json
import re
import tomllib
from pathlib import Path
from typing import Any

from scanner.errors import InputError
from scanner.files.limits import MAX_NESTING, MAX_TEXT_BYTES
from scanner.files.reading import opened
from scanner.files.validation import validated

__all__ = ["encoding_of", "parse_json", "read_json", "read_text", "read_toml", "too_deep", "validated"]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16's mark, with which it begins
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in place of quotes, spaces and minus signs.
_TYPOGRAPHY = str.maketrans("\u201c\u201d\u201e\u2018\u2019\u00a0\u2212", '"""\'\' -', "\u200b\ufeff")
# Comments and other strings are matched only to be stepped over. A folder may end in a backslash.
_TOML_TOKEN = re.compile(
    r"""\#.*|(?s:'''.*?'''|"{3}.*?"{3})|'[^'\n]*'"""
    r"""|"(?P<string>[A-Za-z]:\\[^"\n]*|(?:[^"\\\n]|\\.)*+)(?P<close>"?)"""
)
_LOOKS_LIKE_A_PATH = re.compile(r"^([A-Za-z]:|\.\.?)\\|\.\w{2,5}$")
_TOML_HINTS = (
    (r"=\s*-?\d+,\d", "Write decimals with a point."),
    (r"=\s*(?i:true|false|yes|no)\b", "Write true or false, in lower case."),
    (r"=\s*[^\s\d\"'\[{+-]", "Put text in double quotes."),
    (r"^\s*\w+\s*:", "Write key = value."),
    (r"^\s*\[block\]", "Write [[block]], with two brackets."),
)


def encoding_of(start: bytes) -> str:
    """The Unicode encoding that a file's first bytes show; UTF-8 if they show none."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:256:2], start[1:256:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return "utf-8-sig"


def read_text(path: Path) -> str:
    """A small text file, with its line ends made \\n."""
    with opened(path, MAX_TEXT_BYTES) as file:
        data = file.read()
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8-sig":
            raise InputError(f"{path} is damaged {encoding.upper()} text. Save it again as UTF-8.") from error
        # A legacy code page. Keys and numbers are ASCII in all of them, so a wrong guess can only
        # spoil a comment, or a file's name, which is then reported as missing.
        text = data.decode("cp1252", errors="replace")
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Check that it is the right one.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file. Windows paths may stand in double quotes with single backslashes."""
    text = read_text(path)
    # The parser's cost grows with the square of a dotted key's length.
    if any(key.count(".") > MAX_NESTING for key in re.split(r"[=,\n]", _TOML_TOKEN.sub("", text))):
        raise too_deep(path)
    try:
        try:
            data = tomllib.loads(_TOML_TOKEN.sub(_keep_backslashes, text))
        except tomllib.TOMLDecodeError:
            data = tomllib.loads(_TOML_TOKEN.sub(_keep_backslashes, text.translate(_TYPOGRAPHY)))
    except RecursionError:
        raise too_deep(path) from None
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_toml_advice(text, str(error))}") from error
    _check_nesting(data, path)
    return data


def read_json(path: Path) -> dict[str, Any]:
    """A JSON file that holds one object."""
    return parse_json(read_text(path), path)


def parse_json(text: str, path: Path) -> dict[str, Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table: dict[str, Any] = {}
        for key, value in pairs:
            if key in table:
                raise InputError(f"{path} gives the key {key!r} twice. Remove one.")
            table[key] = value
        return table

    try:
        try:
            data = json.loads(text, object_pairs_hook=without_repeats)
        except json.JSONDecodeError:
            data = json.loads(text.translate(_TYPOGRAPHY), object_pairs_hook=without_repeats)
    except RecursionError:
        raise too_deep(path) from None
    except InputError:
        raise
    except ValueError as error:
        near = text[max(0, getattr(error, "pos", 0) - 20) :][:40]
        raise InputError(
            f"{path} is not valid JSON: {error}, near {' '.join(near.split())!r}. "
            "JSON allows no comments, and no comma before a closing bracket."
        ) from error
    if not isinstance(data, dict):
        raise InputError(f"{path} must hold one JSON object, in braces. Check that it is the right file.")
    _check_nesting(data, path)
    return data


def too_deep(path: Path) -> InputError:
    return InputError(f"{path} is nested over {MAX_NESTING} levels deep. Check that it is the right file.")


def _check_nesting(data: Any, path: Path) -> None:
    level = [data]
    for _ in range(MAX_NESTING):
        inside = (item.values() if isinstance(item, dict) else item for item in level)
        level = [item for items in inside for item in items if isinstance(item, dict | list)]
    if level:
        raise too_deep(path)


def _keep_backslashes(token: re.Match[str]) -> str:
    """In "C:\\new\\rig.json" nobody means a new line and a carriage return."""
    typed = token["string"]
    if not typed or "\\" not in typed or not token["close"]:
        return token[0]
    try:
        meant = tomllib.loads(f'key = "{typed}"')["key"]
        if not (re.search("[\0-\x1f]", meant) and _LOOKS_LIKE_A_PATH.search(typed)):
            return token[0]
    except tomllib.TOMLDecodeError:
        pass
    return '"' + typed.replace("\\", "\\\\") + '"'


def _toml_advice(text: str, complaint: str) -> str:
    place = re.search(r"at line (\d+)", complaint)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rpartition("\n")[2]
    hint = next((hint for pattern, hint in _TOML_HINTS if re.search(pattern, line)), "Mend that line.")
    return f" The line is {line.strip()[:80]!r}. {hint}" if line.strip() else ""
