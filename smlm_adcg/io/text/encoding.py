"""Which encoding a text file has, for every reader of text."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from ...errors import InputError

UTF8 = "utf-8-sig"
# A byte that is not UTF-8 is taken from the code page of Western Windows, which also mends a file that mixes the two.
# That is a guess, but digits, and the µ of units, are the same in the rival code pages.
LEGACY = "cp1252"
LEGACY_FALLBACK = "smlm_adcg.legacy"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")  # but for white space, and the marks of end and escape
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive, a workbook or an .npz file. Check the name, unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet workbook. Save the sheet as CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"{\\rtf": "rich text. Save it as plain text",
    b"II*\0": "a TIFF image. Check the order of the arguments",
    b"MM\0*": "a TIFF image. Check the order of the arguments",
}


def _legacy_bytes(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode(LEGACY, "replace"), error.end


codecs.register_error(LEGACY_FALLBACK, _legacy_bytes)


def read_head(path: Path, size: int) -> bytes:
    """Up to `size` bytes of a file that a user named."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file.")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a pipe or a device. Save its content to a file, and give that.")
    try:
        with path.open("rb") as file:
            return file.read(size)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the path.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path and its permissions.") from None


def detect_encoding(head: bytes, path: Path) -> str:
    """The codec for a file that begins with `head`."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for mark, what in _NOT_TEXT.items():
        if head.startswith(mark):
            raise InputError(f"{path} is {what}.")
    if b"\0" in head.rstrip(b"\0"):
        return _unmarked_utf16(head, path)
    if len(_CONTROL.findall(head[:4096])) > 2 + len(head[:4096]) / 50:  # of random bytes, a tenth
        raise _binary(path)
    return UTF8


def _binary(path: Path) -> InputError:
    return InputError(f"{path} holds binary data, not text. Check that it is the file you meant.")


def _unmarked_utf16(head: bytes, path: Path) -> str:
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) < len(head) / 4 or min(even, odd) > len(head) / 50:
        raise _binary(path)
    return "utf-16-be" if even > odd else "utf-16-le"


def read_text(path: Path, max_bytes: int) -> str:
    """A small text file, whole, with newlines as \\n."""
    data = read_head(path, max_bytes + 1)
    if len(data) > max_bytes:
        raise InputError(f"{path} is over the limit of {max_bytes >> 20} MB. Check that it is the file you meant.")
    encoding = detect_encoding(data, path)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode(UTF8, LEGACY_FALLBACK)
        if encoding != UTF8 or not _looks_western(text):
            raise InputError(f"{path} is in an unknown encoding, or cut short. Save it as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a\0")


def _looks_western(text: str) -> bool:
    """Other scripts come out of cp1252 as symbols and long runs of accents. In comments that does no harm."""
    runs = re.findall(r"[^\0-\x7f]+", re.sub(r"(?m)(^|\s)#.*", "", text))
    return all(len(run) <= 3 and all(c.isalpha() or c in "°×–—‘’“”„\xa0" for c in run) for run in runs)
