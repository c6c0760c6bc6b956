"""This turns bytes into text, however an editor or a spreadsheet saved them."""

import codecs
import csv
import io
import os
import re
from pathlib import Path

from optimize.errors import InputError

PathLike = str | os.PathLike[str]
MAX_BYTES = 16 * 2**20

# A spreadsheet's error, such as #REF!, is a cell that went wrong, and its row must not vanish.
_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)")
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_LOOK_ALIKES = str.maketrans(
    {
        **{chr(0xFEE0 + code): chr(code) for code in range(0x21, 0x7F)},  # full-width forms
        **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-"),
        **dict.fromkeys("\u00a0\u2009\u202f\u3000", " "),
        **dict.fromkeys("\u201c\u201d\u201e", '"'),
        **dict.fromkeys("\u2018\u2019", "'"),
        **dict.fromkeys("\ufeff\u200b\x1a", None),
    }
)


def as_path(path: PathLike) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a path must be text or a Path, not a {type(path).__name__}")
    return Path(os.path.expanduser(path))


def read_bytes(path: PathLike, limit: int = MAX_BYTES) -> bytes:
    try:
        with as_path(path).open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit // 2**20} MB")
    return data


def decode(data: bytes) -> str:
    """Numbers and keys are ASCII, so guessing a Windows code page can only garble a comment."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) // 4:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    text = re.sub(r"\r{1,2}\n|\r", "\n", text.removeprefix("\ufeff"))
    return re.sub(r"(?m)^```\w*$", "", text)  # a Markdown fence that was pasted along


def plain(text: str) -> str:
    """Undo a word processor's minus signs, spaces and quotes."""
    return text.translate(_LOOK_ALIKES)


def csv_rows(text: str) -> list[list[str]]:
    """List the rows that hold anything, with cells trimmed, split at the commonest delimiter."""
    if text[:4].lower() == "sep=":
        delimiter, text = text[4:5] or ",", text[5:]
    else:
        lines = text.split("\n", 200)[:200]
        delimiter = max("\t;|,: ", key=lambda mark: sum(mark in line.strip(" ") for line in lines))
    try:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows = [[cell.strip() for cell in row] for row in reader]
    except (csv.Error, ValueError) as error:
        raise InputError(f"not a CSV table: {error}") from None
    return [row for row in rows if any(row) and not _COMMENT.match(row[0])]
