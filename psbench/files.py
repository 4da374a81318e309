"""Read the files that users type, however their editor saved them."""

import codecs
import importlib.util
from pathlib import Path

from psbench.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),  # ahead of UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


def read_text(path: Path) -> str:
    """The text, with no byte-order mark and with plain newlines."""
    return _decode(_read_bytes(path), path)


def read_source(path: Path) -> str:
    """As `read_text`, but a Python file may also declare its encoding."""
    data = _read_bytes(path)
    if _encoding(data) == "utf-8":
        try:
            return importlib.util.decode_source(data)
        except (SyntaxError, UnicodeDecodeError):
            pass
    return _decode(data, path)


def _read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # These files begin in ASCII, which UTF-16 without a mark pads with a zero byte.
    return {0: "utf-16-be", 1: "utf-16-le"}.get(data.find(b"\0", 0, 2), "utf-8")


def _decode(data: bytes, path: Path) -> str:
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: cannot decode the text; save it as UTF-8") from None
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
