"""The summary of an output folder: a row for each input, whichever run analysed it."""

import codecs
import csv
import io
import os
import re
import sys
from collections import UserString
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from napari_ripley.base.errors import InputError
from napari_ripley.base.files import whole_file
from napari_ripley.io.tables_out import write_csv

SUMMARY_NAME = "summary.csv"

Row = dict[str, Any]

_FAILED_AGAIN = "These results are of an earlier run. The last one failed:"
_TEXT_COLUMNS = {"file", "path", "report", "error", "solute", "summary", "notes"}
_NUMBER = re.compile(r"-?[\d.]+(e[+-]?\d+)?|-inf", re.IGNORECASE)
_COMMA_NUMBER = re.compile(r"-?\d+,\d+(e[+-]?\d+)?", re.IGNORECASE)
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")


class Entry(NamedTuple):
    row: Row
    replaced_page: str | None = None
    """The page that an earlier run wrote on the same input."""


class Summary:
    """Reads the file again for each row, since people and other runs change it meanwhile."""

    def __init__(self, folder: Path, warn: Callable[[str], None]) -> None:
        self._path = folder / SUMMARY_NAME
        self._warn = warn
        self._spare: Path | None = None
        self._unwritten = [Entry(row) for row in _rows_in_spares(self._path)]
        self._own_pages: set[str] = set()

    def add(self, entry: Entry) -> None:
        self._unwritten.append(entry)
        with _one_run_at_a_time(self._path.parent):
            rows: list[Row] = []
            try:
                rows, is_intact = _read(self._path)
                if not is_intact:
                    self._keep_original()
                write_csv(self._merged(rows), self._path)
            except (InputError, OSError):
                self._write_spare(self._merged(rows))
            else:
                self._own_pages.update(filter(None, [entry.row["report"]]))
                self._unwritten.clear()

    def _merged(self, rows: list[Row]) -> pd.DataFrame:
        rows = [dict(row) for row in rows]
        for new, replaced_page in self._unwritten:
            # An input that is named twice in one batch has two reports, and so two rows.
            earlier = [row for row in rows if row.get("report") not in self._own_pages]
            old = next((row for row in earlier if _same_input(row, new, replaced_page)), None)
            for row in earlier:
                if row is not old and row.get("report") == new.get("report"):
                    row["report"] = None  # it was deleted, and its name is now another's
            if old is None:
                rows.append(dict(new))
            elif old.get("n_points") and not new.get("n_points"):
                old["error"] = f"{_FAILED_AGAIN} {new.get('error')}"
            else:
                old |= new
        columns = list(dict.fromkeys(name for row in rows for name in row))
        # As objects, so that the gaps of a failed file do not turn counts into floats.
        cells = [[row.get(name) for name in columns] for row in rows]
        return pd.DataFrame(cells, columns=columns, dtype=object)

    def _keep_original(self) -> None:
        content = self._path.read_bytes()
        for copy in _numbered(self._path, "summary-original-{}.csv", 1):
            if copy.is_file() and copy.read_bytes() == content:
                return
            if not os.path.lexists(copy):
                break
        with whole_file(copy) as stream:
            stream.write(content)
        self._warn(
            f"{self._path} is damaged, or was saved in another form. The rows that can be read "
            f"stay in it, and the file as it was is now {copy.name}."
        )

    def _write_spare(self, table: pd.DataFrame) -> None:
        spare = self._spare or next(path for path in _spares(self._path) if not path.exists())
        try:
            write_csv(table, spare)
        except InputError as error:
            self._spare = None  # it may be open too
            self._warn(f"The summary is not up to date. {error}")
            return
        if self._spare is None:
            self._warn(f"{self._path} cannot be replaced, as when it is open. See {spare}.")
        self._spare = spare


def _same_input(old: Row, new: Row, replaced_page: str | None) -> bool:
    if replaced_page is not None and old.get("report") == replaced_page:
        return True
    if old.get("path"):
        return old["path"] == new.get("path")
    # The first release wrote no path.
    return old.get("file") == new.get("file") and old.get("report") in ("", new.get("report"))


def _numbered(path: Path, form: str, first: int) -> Iterator[Path]:
    return (path.with_name(form.format(number)) for number in count(first))


def _spares(summary: Path) -> Iterator[Path]:
    return _numbered(summary, "summary-{}.csv", 2)


def _rows_in_spares(summary: Path) -> Iterator[Row]:
    """Yield the rows that went elsewhere while the summary was open, unless it changed since."""
    with suppress(OSError):  # as at the first spare that does not exist
        for spare in _spares(summary):
            if spare.stat().st_mtime > summary.stat().st_mtime:
                yield from _read(spare)[0]


def _read(path: Path) -> tuple[list[Row], bool]:
    """Return the rows as text, and whether they are sure to hold all that the file does."""
    try:
        text, is_intact = _decoded(path.read_bytes())
    except FileNotFoundError:
        return [], True
    text = re.sub(r"\Asep=.\r?\n", "", text)
    separator = max(",;\t", key=text.partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, strict=True)
    lines: list[list[str]] = []
    while True:
        try:
            lines.extend(reader)
            break
        except csv.Error:  # the reader goes on at the next line
            is_intact = False
    header, *lines = lines or [[]]
    if "file" not in header:
        return [], not text.strip()
    sound = [line for line in lines if len(line) <= len(header)]
    if sound and len(sound[-1]) < len(header) and not text.endswith(("\r", "\n")):
        sound.pop()  # it was cut short, perhaps within a number
    is_intact &= len(sound) == len(lines) and len(set(header)) == len(header)
    padded = (line + [""] * len(header) for line in sound if any(line))
    rows: list[Row] = [dict(zip(header, line, strict=False)) for line in padded]
    return rows, _restore_numbers(rows) and is_intact


def _decoded(content: bytes) -> tuple[str, bool]:
    """Return the text, and whether its encoding is certain."""
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if is_wide else "utf-8-sig"), True
    except UnicodeDecodeError:
        has_mark = content.startswith(codecs.BOM_UTF8)
        encoding = "utf-16" if is_wide else "utf-8-sig" if has_mark else "cp1252"
        return content.decode(encoding, "replace"), False


def _restore_numbers(rows: list[Row]) -> bool:
    """Turn decimal commas into points. Return whether there were none."""
    cells = [(row, name) for row in rows for name in row.keys() - _TEXT_COLUMNS]
    with_comma = [(row, name) for row, name in cells if _COMMA_NUMBER.fullmatch(row[name])]
    has_decimal_commas = not all(_THOUSANDS.fullmatch(row[name]) for row, name in with_comma)
    for row, name in with_comma if has_decimal_commas else ():
        row[name] = row[name].replace(",", ".")
    for row, name in cells:
        if _NUMBER.fullmatch(row[name]):
            row[name] = UserString(row[name])  # as a str, a negative one would pass for a formula
    return not has_decimal_commas


@contextmanager
def _one_run_at_a_time(folder: Path) -> Iterator[None]:
    """Lock the folder where that is possible. The system unlocks it if the run is killed."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                handle = os.open(folder, os.O_RDONLY)
                stack.callback(os.close, handle)
                fcntl.flock(handle, fcntl.LOCK_EX)
        yield
