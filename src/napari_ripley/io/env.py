"""ENV range files: species with colours, then named ranges, then instrument settings."""

from collections.abc import Sequence

from napari_ripley.base.errors import InputError
from napari_ripley.data.formulas import proper_symbols
from napari_ripley.data.ranges import Range
from napari_ripley.io.range_lines import (
    Line,
    at_line,
    count_notes,
    declared_counts,
    is_number,
    to_color,
    to_number,
)

_CUBIC_ANGSTROMS = 1000  # in a cubic nm


def parse_env(lines: Sequence[Line], notes: list[str]) -> list[Range]:
    """Return the ranges of an ENV file, and add to `notes` what is amiss."""
    n_species, declared, rest = declared_counts(lines)
    colors: dict[str, str] = {}
    rows: list[Line] = []
    for line in rest:
        name, *values = line.words or [""]
        shaped = len(values) >= 2 and all(map(is_number, values))
        colored = shaped and len(values) == 3 and not rows
        if colored and (len(colors) < n_species or name not in colors):
            colors[name] = to_color(values)
        elif shaped and (len(rows) < declared or len(values) == 4):
            rows.append(line)
        elif len(rows) >= declared or (is_number(name) and not values):
            break
        else:
            with at_line(line):
                raise InputError("A range needs a name, two bounds, a volume and an increment.")
    proper = proper_symbols({line.words[0] for line in rows})
    ranges = []
    for line in rows:
        name, *values = line.words
        low, high, *others = map(to_number, values)
        volume = max(others[0], 0) / _CUBIC_ANGSTROMS if others else None
        with at_line(line):
            ranges.append(Range(low, high, proper[name], volume=volume, color=colors.get(name)))
    notes += count_notes(declared, ranges)
    return ranges
