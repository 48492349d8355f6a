"""What the three formats of range files share: numbered lines, numbers and complaints."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from napari_ripley.base.errors import InputError
from napari_ripley.base.wording import counted
from napari_ripley.data.ranges import Range
from napari_ripley.io.text import text_blocks

UNNAMED = "unnamed"

_MOST_CHARACTERS = 2**24
_MOST_LINES = 200_000
_LONGEST_LINE = 10_000
_NUMBER = re.compile(r"[-+]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][-+]?[0-9]{1,3})?")


class Line(NamedTuple):
    """A line's text, and its number from 1."""

    number: int
    text: str

    @property
    def words(self) -> list[str]:
        """The text, split at spaces and semicolons."""
        return self.text.replace(";", " ").split()


def read_lines(path: Path, notes: list[str]) -> list[Line]:
    """Return the lines of a range file that are neither blank nor comments."""
    text = ""
    guesses = list[str]()
    for block in text_blocks(path, guesses):
        text += block
        if len(text) > _MOST_CHARACTERS or text.count("\n") > _MOST_LINES:
            raise InputError(
                f"A range file may have {_MOST_LINES:,} lines and 16 MiB, and this has more. "
                "Check that it is the range file."
            )
    lines = []
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > _LONGEST_LINE:
            raise InputError(f"Line {number} is too long for a range file. Check that it is one.")
        content = re.split(r"(?:^|\s)#(?![0-9A-Fa-f]{6}\b)", line)[0].rstrip(",; \t").strip()
        if content and not content.startswith((";", "//", "#")):
            lines.append(Line(number, content))
    if not all(line.text.isascii() for line in lines):
        notes += guesses
    return lines


@contextmanager
def at_line(line: Line) -> Iterator[None]:
    """Put a line's number and text before any complaint about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Line {line.number} ({line.text[:60]!r}): {error}") from None


def is_number(word: str) -> bool:
    """Tell whether a word is a finite number, with either decimal mark."""
    return len(word) < 64 and bool(_NUMBER.fullmatch(word))


def to_number(word: str) -> float:
    """Read a number with either decimal mark."""
    if not is_number(word):
        raise InputError(f"{word[:30]!r} is not a number. Correct it.")
    return float(word.replace(",", "."))


def to_count(word: str) -> int:
    """Read a whole number that is not negative, such as 2 or 2.000."""
    count = to_number(word)
    if not (0 <= count < 1e9 and count.is_integer()):
        raise InputError(f"{word!r} stands where a count belongs. Write a whole number.")
    return int(count)


def to_color(fractions: Sequence[str]) -> str:
    """Return "#RRGGBB" for red, green and blue from 0 to 1."""
    return "#" + "".join(f"{round(255 * min(max(to_number(f), 0), 1)):02X}" for f in fractions)


def declared_counts(lines: Sequence[Line]) -> tuple[int, int, list[Line]]:
    """Return the counts of species and ranges that open an RNG or ENV table, and what follows."""
    for place, line in enumerate(lines):
        if len(line.words) == 2 and all(map(is_number, line.words)):
            with at_line(line):
                return to_count(line.words[0]), to_count(line.words[1]), list(lines[place + 1 :])
    raise InputError(
        "It has no line with the counts of species and ranges. Give an RRNG, RNG or ENV file."
    )


def count_notes(declared: int | None, ranges: Sequence[Range]) -> list[str]:
    """Say so if a file lists another number of ranges than it declares."""
    if declared is None or declared == len(ranges):
        return []
    return [
        f"The range file declares {counted(declared, 'range')} and lists {len(ranges):,}. "
        "Those listed are used: check that it is not truncated."
    ]
