"""Files that hold one snapshot of a simulation after another, each a header and rows of atoms."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from napari_ripley.base.errors import InputError
from napari_ripley.io.source import Columns, Source, require_room
from napari_ripley.io.table_rows import COMMENT, Rows, TableLayout, as_columns
from napari_ripley.io.text import text_blocks
from napari_ripley.running.progress import portion

_SAMPLE_ROWS = 1000


class Lines:
    """A cursor over blocks of text, which passes over many lines without splitting them."""

    def __init__(self, blocks: Iterator[str]) -> None:
        self.number = 0
        self._blocks = blocks
        self._block = ""
        self._starts = np.zeros(1, np.intp)
        self._place = 0

    def _available(self) -> int:
        while self._place == len(self._starts) - 1:
            if (block := next(self._blocks, None)) is None:
                return 0
            self._block = block if block.endswith("\n") else block + "\n"
            characters = np.frombuffer(self._block.encode("ascii", "replace"), np.uint8)
            self._starts = np.append(0, np.flatnonzero(characters == ord("\n")) + 1)
            self._place = 0
        return len(self._starts) - 1 - self._place

    def take(self, count: int) -> Iterator[str]:
        """Yield the next `count` lines in blocks, or as many as there are."""
        while step := min(count, self._available()):
            text = self._block[self._starts[self._place] : self._starts[self._place + step]]
            self._place += step
            self.number += step
            count -= step
            yield text

    def skip(self, count: int) -> int:
        """Pass over `count` lines, and return how many there were."""
        before = self.number
        for _ in self.take(count):
            pass
        return self.number - before

    def line(self) -> str:
        """Return the next line, which must exist."""
        for text in self.take(1):
            return text.strip()
        raise InputError("The file is truncated within the header of a frame. Copy it again.")

    def upcoming(self) -> str | None:
        """Pass over blank lines and comments, and return the next line without taking it."""
        while self._available():
            text = self._block[self._starts[self._place] : self._starts[self._place + 1]].strip()
            if text not in ("", "...") and not COMMENT.match(text):  # dots end a frame of YAML
                return text
            self.skip(1)
        return None


@dataclass(frozen=True)
class Frame:
    """The header of a snapshot. `first_row` counts the lines above its atoms."""

    n_atoms: int
    first_row: int
    label: str


FrameT = TypeVar("FrameT", bound=Frame)


def find_frame(
    source: Source,
    read_header: Callable[[Lines, FrameT | None], FrameT],
    starts_frame: Callable[[str], object],
) -> FrameT:
    """Return the header of the wanted frame. `read_header` also gets that of the frame before."""
    frames: list[FrameT] = []
    with closing(
        text_blocks(source.path, source.notes, portion(source.progress, 0, 0.3))
    ) as blocks:
        lines = Lines(blocks)
        try:
            while (text := lines.upcoming()) is not None and not starts_frame(text):
                lines.skip(1)
            while lines.upcoming() is not None:
                frame = read_header(lines, frames[-1] if frames else None)
                if (found := lines.skip(frame.n_atoms)) < frame.n_atoms:
                    raise _miscounted(frame, f"the file ends after {found:,}")
                if (text := lines.upcoming()) is not None and not starts_frame(text):
                    raise _miscounted(frame, f"line {lines.number + 1} starts no new frame")
                frames.append(frame)
        except InputError as error:
            if not frames:
                raise
            last = len(frames) - 1
            if source.frame is None or not 0 <= source.frame <= last:
                whole = f"Or choose a frame before that one, from 0 to {last}."
                raise InputError(f"{error} {whole}") from None
            source.notes.append(f"The file is damaged or truncated after its frame {last}.")
    if not frames:
        raise InputError("It has no whole frame, so it is truncated. Copy it again.")
    return frames[source.choose_frame([frame.label for frame in frames])]


def _miscounted(frame: Frame, finding: str) -> InputError:
    return InputError(
        f"The header above line {frame.first_row + 1} declares {frame.n_atoms:,} atoms, but "
        f"{finding}. Correct the count, or copy the file again if it is truncated."
    )


def read_atoms(
    source: Source,
    frame: Frame,
    find_layout: Callable[[list[list[str]]], TableLayout],
    as_spaced: Callable[[str], str] = str,
) -> Columns:
    """Read a frame's rows, in the file's unit.

    `find_layout` gets the words of the first ones, and `as_spaced` removes any markup round them.
    """
    if not frame.n_atoms:
        raise InputError("The frame has no atoms. Choose another.")
    require_room(frame.n_atoms, 64)
    with closing(text_blocks(source.path, [], portion(source.progress, 0.3, 1))) as blocks:
        lines = Lines(blocks)
        lines.skip(frame.first_row)
        first = as_spaced("".join(lines.take(min(frame.n_atoms, _SAMPLE_ROWS))))
        if not (sample := [words for line in first.split("\n") if (words := line.split())]):
            raise _miscounted(frame, "its lines are blank")
        rows = Rows(find_layout(sample), remarks=False)
        rows.add(first)
        for block in lines.take(max(frame.n_atoms - _SAMPLE_ROWS, 0)):
            rows.add(as_spaced(block))
    columns = as_columns(rows.values(source.notes), source.notes)
    if len(columns.positions) != frame.n_atoms:
        raise _miscounted(frame, f"only {len(columns.positions):,} of its lines hold one")
    return columns
