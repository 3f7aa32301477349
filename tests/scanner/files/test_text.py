import json
import os

import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

from scanner.errors import InputError
from scanner.files.limits import MAX_TEXT_BYTES
from scanner.files.text import read_json, read_text, read_toml

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("text") / "typed.txt"


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_usual_encoding_and_line_end(path, encoding, line_end):
    path.write_bytes(f'# 5 µm{line_end}name = "pièce"{line_end}'.encode(encoding))
    assert read_toml(path) == {"name": "pièce"}


@pytest.mark.parametrize(
    "typed",
    [
        r"C:\Users\ann\rig.json",
        r"C:\new\table",
        r"frames\b.png",
        r"\\server\share\x.cti",
        r"..\rig.json",
        "D:\\scans\\",
    ],
)
def test_windows_paths_keep_their_backslashes(path, typed):
    path.write_text(f'a = "{typed}" # it\'s "quoted"\nb = ["{typed}", \'{typed}\']')
    assert read_toml(path) == {"a": typed, "b": [typed, typed]}


def test_proper_escapes_still_work(path):
    path.write_text(r'a = ["C:\\new\\rig.json", "caf\u00e9.png", "two\nlines", "a \"b\""]')
    assert read_toml(path)["a"] == ["C:\\new\\rig.json", "café.png", "two\nlines", 'a "b"']


def test_a_word_processors_quotes(path):
    path.write_text("kind\u00a0= \u201cphase\u201d\nshift = \u221245", encoding="utf-8")
    assert read_toml(path) == {"kind": "phase", "shift": -45}


@pytest.mark.parametrize(
    ("line", "advice"),
    [("period = 32,5", "with a point"), ("inverse = True", "lower case"), ("kind = phase", "double quotes")],
)
def test_a_syntax_error_shows_the_line_and_the_cure(path, line, advice):
    path.write_text(f"format = 1\n{line}\n")
    with pytest.raises(InputError, match=f"line 2.*{line}.*{advice}"):
        read_toml(path)


@pytest.mark.parametrize(
    ("reader", "text"),
    [
        (read_toml, "a = " + "[" * 100_000),
        (read_toml, "a = " + "[" * 40 + "]" * 40),
        (read_toml, "a" + ".a" * 100_000 + " = 1"),
        (read_toml, "[a" + ".a" * 100_000 + "]"),
        (read_toml, "b = {c = 1, a" + ".a" * 100_000 + " = 1}"),
        (read_json, '{"a":' * 100_000),
        (read_json, '{"a":' * 40 + "1" + "}" * 40),
    ],
    ids=range(7),
)
def test_deep_nesting_is_refused(path, reader, text):
    path.write_text(text)
    with pytest.raises(InputError, match="nested"):
        reader(path)


def test_many_decimals_on_a_line_are_not_nesting(path):
    path.write_text("a = [\n" + "0.5, " * 99 + "0.5]\n")
    assert read_toml(path) == {"a": [0.5] * 100}


def test_what_is_not_a_small_text_file_is_refused(tmp_path):
    with (tmp_path / "big").open("wb") as file:
        file.truncate(MAX_TEXT_BYTES + 1)
    (tmp_path / "binary").write_bytes(bytes(range(256)))
    for name, cause in {
        "big": "over the limit",
        "binary": "not a text",
        "absent": "not exist",
        "": "folder",
    }.items():
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_refused_and_not_waited_for(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="pipe"):
        read_text(tmp_path / "pipe")


def test_a_repeated_json_key_is_not_silently_dropped(path):
    path.write_text('{"unit": "mm", "unit": "m"}')
    with pytest.raises(InputError, match="'unit' twice"):
        read_json(path)


@given(
    st.dictionaries(st.text(max_size=8), st.text(st.characters(exclude_categories=["Cc", "Cs"]))),
    st.sampled_from(ENCODINGS[:3]),
)
def test_text_survives_both_formats(path, table, encoding):
    path.write_bytes(tomli_w.dumps(table).encode(encoding))
    assert read_toml(path) == table
    path.write_bytes(json.dumps(table, ensure_ascii=False).encode(encoding))
    assert read_json(path) == table


@given(st.binary() | st.text("a=\"'\\[]{}.,#\n 1").map(str.encode), st.sampled_from([read_toml, read_json]))
def test_any_bytes_give_a_table_or_a_message(path, data, reader):
    path.write_bytes(data)
    try:
        assert isinstance(reader(path), dict)
    except InputError as error:
        assert path.name in str(error)
