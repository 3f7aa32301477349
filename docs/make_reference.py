"""Writes the reference of the commands and of the Python names from the code: python -m docs.make_reference"""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from enum import EnumType
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import Any, get_type_hints

import typer

from ui.cli.main import build_app
from ui.cli.tasks import TASKS

REFERENCE = Path(__file__).parent / "reference"
_PACKAGES = ("fringescan", "scanner", "calibration")
MARK = "<!-- What follows is written by docs/make_reference.py. -->\n"


def command_lines() -> Iterator[str]:
    commands = typer.main.get_command(build_app()).commands
    first_in: dict[str, str] = {}
    for task, names in TASKS.items():
        yield f"\n## {task}"
        for name in names:
            kinds = get_type_hints(commands[name].callback)
            for one in commands[name].params:
                if isinstance(kind := kinds[one.name], EnumType):
                    one.metavar = one.metavar or "|".join(choice.value for choice in kind)
            shown = [one for one in commands[name].params if not one.hidden and "--json" not in one.opts]
            usage = " ".join(filter(None, [name, *(_typed(one, short=True) for one in shown if one.required)]))
            yield f"\n### `{name}`\n\n`fringescan {usage}`. {_prose(commands[name].help)}\n"
            lines = {_typed(one): f"- `{_typed(one)}`: {_prose(one.help)}{_default(one)}".rstrip(": ") for one in shown}
            repeated = {
                typed: first_in[line]
                for typed, line in lines.items()
                if first_in.setdefault(line, name) != name and typed[0] == "-"
            }
            yield from (line for typed, line in lines.items() if typed not in repeated)
            for other in dict.fromkeys(repeated.values()):
                flags = ", ".join(f"`{typed}`" for typed, where in repeated.items() if where == other)
                yield f"- As in [`{other}`](#{other}): {flags}"


def _typed(parameter: Any, short: bool = False) -> str:
    value = parameter.metavar or parameter.name.upper()
    if parameter.param_type_name == "argument":
        return value
    flags = sorted(parameter.opts, key=len)[: 1 if short else None] + parameter.secondary_opts
    return ", ".join(flags) + ("" if parameter.is_flag else f" {value}")


def _default(parameter: Any) -> str:
    usual = getattr(parameter.default, "value", parameter.default)
    return f" Default: {usual}." if usual and isinstance(usual, str | int | float) and usual is not True else ""


def python_lines() -> Iterator[str]:
    seen: set[int] = set()
    for package in map(import_module, _PACKAGES):
        is_front = package.__name__ == _PACKAGES[0]
        yield f"\n## `{package.__name__}`\n"
        for name in sorted(package.__all__, key=str.casefold):
            if callable(own := getattr(package, name)):
                yield f"- `{name}`: as above." if id(own) in seen else "\n".join(_entry(name, own, is_front))
                seen.add(id(own))


def _entry(name: str, own: Any, with_methods: bool) -> Iterator[str]:
    is_class = inspect.isclass(own)
    is_record = is_class and dataclasses.is_dataclass(own)
    yield f"- `{name}{'' if is_record else _arguments(own)}`{_summary(own)}"
    if is_record:
        yield "  - " + ", ".join(f"`{one.name}`" for one in dataclasses.fields(own) if not one.name.startswith("_"))
    ours = [base for base in own.__mro__[::-1] if _is_ours(base)] if is_class and with_methods else []
    for member, what in {key: what for base in ours for key, what in vars(base).items()}.items():
        if member.startswith("_") or not what.__doc__:
            continue
        if isinstance(what, property | cached_property):
            yield f"  - `{member}`{_summary(what)}"
        elif inspect.isroutine(what):
            yield f"  - `{member}{_arguments(getattr(own, member))}`{_summary(getattr(own, member))}"


def _is_ours(kind: type) -> bool:
    return kind.__module__.partition(".")[0] in _PACKAGES


def _arguments(function: Any) -> str:
    """Their names. One that may be left out ends in "=", with its default if that is a plain value."""
    if inspect.isclass(function) and issubclass(function, Exception):
        return ""
    names = []
    for name, one in inspect.signature(function).parameters.items():
        stars = {one.VAR_POSITIONAL: "*", one.VAR_KEYWORD: "**"}.get(one.kind, "")
        plain = repr(one.default).replace("'", '"') if type(one.default) in (str, int, float, bool) else ""
        names.append(f"{stars}{name}" + ("" if one.default is one.empty else f"={plain}"))
    return f"({', '.join(name for name in names if name != 'self' and not name.startswith('_'))})"


def _summary(own: Any) -> str:
    text = own.__doc__ or ""
    is_signature = re.match(r"\w+\(", text)  # what a dataclass is given for want of one
    return "" if is_signature or not text else ": " + _prose(inspect.cleandoc(text).partition("\n\n")[0])


def _prose(text: str | None) -> str:
    return " ".join((text or "").split())


def pages() -> dict[Path, str]:
    """Each page's own head, and then what the code says."""
    made = {REFERENCE / "commands.md": command_lines(), REFERENCE / "python.md": python_lines()}
    return {
        path: path.read_text(encoding="utf-8").partition(MARK)[0] + MARK + "\n".join(lines) + "\n"
        for path, lines in made.items()
    }


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8")
