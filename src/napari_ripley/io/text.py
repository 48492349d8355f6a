"""Text as people save it: in any usual encoding, with any line ending, perhaps gzipped."""

import codecs
import gzip
import io
import re
from collections.abc import Generator
from pathlib import Path

from napari_ripley.base.errors import InputError
from napari_ripley.io.source import GZIP_SIGNATURE
from napari_ripley.running.progress import Progress, report

_BLOCK = 2**21
_LONGEST_LINE = 2**20
# Set by judgement, against gzip bombs: a file may unpack to 16 MiB plus 200 times its size.
_MOST_EXPANSION = 200
_FREE_EXPANSION = 2**24
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
# Bytes that are no UTF-8 arrive as lone surrogates.
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_TYPOGRAPHY = {"\ufeff": "", "\u200b": "", "\xa0": " ", "\u202f": " ", "\u2212": "-"}
# Zeiss' Elyra ends its table with one zero byte, and then lists the image's settings.
_ELYRA_HEADER = "Position X ["
_ELYRA_FOOTER = re.compile(r'^(?:\x00(?!\x00)|"?VoxelSizeX)', re.MULTILINE)
_GUESS_NOTE = "The file is not UTF-8, so its special characters were read as Windows-1252."


def _encoding(head: bytes) -> str:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return name
    return "utf-8"


def is_text(head: bytes) -> bool:
    """Tell text from binary data by a file's first bytes."""
    text = head.decode(_encoding(head), "replace").lstrip("\ufeff")
    if _ELYRA_HEADER in text:
        text = _ELYRA_FOOTER.split(text)[0]
    return not _CONTROL.search(text) and 2 * len(text.encode("ascii", "ignore")) >= len(text)


def text_blocks(path: Path, notes: list[str], progress: Progress | None = None) -> Generator[str]:
    """Yield a file's text in blocks of whole lines, and add to `notes` what had to be guessed."""
    size = path.stat().st_size
    with path.open("rb") as raw:
        packed = raw.peek(3).startswith(GZIP_SIGNATURE)
        stream = gzip.GzipFile(fileobj=raw) if packed else raw
        head = stream.read(4096)
        stream.seek(0)
        if head and not is_text(head):
            raise InputError(
                "It is gzipped binary data, and only text is read gzipped. Unpack it first."
                if packed
                else "It holds binary data where text was expected. Check the file's extension."
            )
        encoding = _encoding(head)
        errors = "surrogateescape" if encoding == "utf-8" else "replace"
        elyra = _ELYRA_HEADER in head.decode(encoding, "replace")
        with io.TextIOWrapper(stream, encoding, errors) as text:
            while block := text.read(_BLOCK):
                rest = text.readline(_LONGEST_LINE)
                if len(rest) == _LONGEST_LINE:
                    raise InputError("A line has over a million characters. Put one row on each.")
                if stream.tell() > _FREE_EXPANSION + _MOST_EXPANSION * raw.tell():
                    raise InputError(
                        f"It unpacks to over {_MOST_EXPANSION} times its size, which no table of "
                        "measurements does. If it is one, unpack it first."
                    )
                block += rest
                if elyra and (footer := _ELYRA_FOOTER.search(block)):
                    if _ELYRA_HEADER in block[footer.end() :] + text.read(_BLOCK):
                        raise InputError("A second table follows its footer. Save each on its own.")
                    yield _tidy(block[: footer.start()], notes)
                    return
                yield _tidy(block, notes)
                report(progress, raw.tell() / size, "Reading")


def _tidy(block: str, notes: list[str]) -> str:
    if "\0" in block:
        raise InputError("The text has zero bytes in it, as a failed copy does. Copy it again.")
    if not block.isascii():
        if _NOT_UTF8.search(block):
            block = block.translate(_WINDOWS)
            if _GUESS_NOTE not in notes:
                notes.append(_GUESS_NOTE)
        for fancy, simple in _TYPOGRAPHY.items():
            block = block.replace(fancy, simple)
    return block.rstrip("\x1a")
