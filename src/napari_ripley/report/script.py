"""An analysis as the Python code that makes it. Users' text enters only as string literals."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_ripley.base.errors import InputError
from napari_ripley.data.formulas import is_element
from napari_ripley.data.ions import Ions
from napari_ripley.data.pattern import Pattern
from napari_ripley.data.ranges import Range
from napari_ripley.io.reading import read_range_file
from napari_ripley.spatial.regions import Box, Cylinder, Sphere

if TYPE_CHECKING:
    from napari_ripley.analysis.analysis import Analysis

_LINE = 88
_CALLS = {
    "envelope": ("nr.envelope", "pattern"),
    "estimate": ("nr.estimate", "pattern"),
    "model_check": ("nr.check_model", "estimate"),
    "clusters": ("nr.msa", "pattern"),
}


def write_script(analysis: "Analysis") -> str:
    ions, simulation = analysis.ions, analysis.simulation
    lines = [f"import napari_ripley as nr  # made with version {str(analysis.version)!a}", ""]
    parts = []
    if ions is not None and ions.source is not None:
        lines += _reading(ions, ions.source, analysis.pattern, analysis._saved_as is not None)
        parts.append("ions")
    elif simulation is not None and simulation.arguments.keys() != {"seed"}:
        lines += [_call("simulation", "nr.simulate", [], simulation.arguments)]
        lines += ["pattern = simulation.pattern"]
        parts.append("simulation")
    elif analysis._saved_as is not None:
        lines += [f"pattern = nr.load({literal_of(analysis._saved_as)}).pattern"]
    else:
        lines += [
            "# These points came from no file. Save the analysis first, and put its path here.",
            "pattern = nr.load('analysis.ripley').pattern",
        ]
    lines.append("")
    for name, (function, subject) in _CALLS.items():
        result = getattr(analysis, name)
        if result is not None and subject in ("pattern", *parts):
            lines.append(_call(name, function, [subject], result.arguments))
            parts.append(name)
    named = [f"{part}={part}" for part in parts]
    lines += ["", _call("analysis", "nr.Analysis", ["pattern", *named], {})]
    return "\n".join([*lines, "print(analysis.summary)", ""])


def _reading(ions: Ions, source: Path, pattern: Pattern, saved: bool) -> list[str]:
    options = dict(ions._read_options)
    range_file = options.pop("ranges", None)
    lines, arguments = [], [literal_of(source)]
    # A path that came out of a saved file is never opened.
    if not saved and _still_holds(range_file, ions):
        options["ranges"] = range_file
    elif ions.ranges:
        lines += ["ranges = [", *(f"    {literal_of(item)}," for item in ions.ranges), "]"]
        arguments.append("ranges")
    elif ions.mass_to_charge is not None:
        options["ranges"] = []
    lines.append(_call("ions", "nr.read", arguments, options))
    lines.append(f"assert ions.checksum == {literal_of(ions.checksum)}, 'The file has changed.'")
    lines += [f"ions = ions.crop({literal_of(region)})" for region in ions.regions]
    solute, choice = _solute_request(ions, pattern)
    if ions.species is not None and len(pattern) == len(ions) and (ions.species.codes < 0).any():
        choice["include_unranged"] = True
    return [*lines, _call("pattern", "ions.pattern", [literal_of(solute)], choice)]


def _solute_request(ions: Ions, pattern: Pattern) -> tuple[list[str] | str, dict[str, bool]]:
    """Return the plainest arguments of `Ions.pattern` that choose the pattern's solute."""
    names = list(pattern.solute)
    if not names:
        return "all", {}
    for request in ([name for name in names if is_element(name)], names):
        with suppress(InputError):
            chosen, notes = ions._solute_species(request, molecular=True)
            if chosen == names and set(notes) <= set(pattern.notes):
                return request, {}
    return names, {"molecular": False}


def _still_holds(range_file: object, ions: Ions) -> bool:
    with suppress(InputError):
        return isinstance(range_file, Path) and read_range_file(range_file)[0] == ions.ranges
    return False


def _call(target: str, function: str, first: list[str], keywords: Mapping[str, Any]) -> str:
    arguments = [*first, *_keywords(keywords)]
    line = f"{target} = {function}({', '.join(arguments)})"
    if len(line) <= _LINE:
        return line
    return "\n".join([f"{target} = {function}(", *(f"    {text}," for text in arguments), ")"])


def _keywords(keywords: Mapping[str, Any]) -> list[str]:
    if not all(name.isidentifier() for name in keywords):
        raise InputError(f"The names of these settings are damaged: {list(keywords)!r:.80}.")
    return [f"{name}={literal_of(value)}" for name, value in keywords.items()]


def literal_of(value: Any) -> str:
    """Return the code for a value, to its last digit."""
    if isinstance(value, np.ndarray | np.generic):
        return literal_of(value.tolist())
    if isinstance(value, PurePath):
        return repr(str(value))
    if isinstance(value, float) and not math.isfinite(value):
        return f"float('{value}')"
    if value is None or isinstance(value, str | int | float):
        return repr(value)
    if isinstance(value, list | tuple):
        items = ", ".join(map(literal_of, value))
        return f"[{items}]" if isinstance(value, list) else f"({items}{',' * (len(value) == 1)})"
    if isinstance(value, Range | Box | Cylinder | Sphere):
        settings = {f.name: getattr(value, f.name) for f in fields(value) if f.name[0] != "_"}
        given = {name: item for name, item in settings.items() if item is not None}
        return f"nr.{type(value).__name__}({', '.join(_keywords(given))})"
    raise InputError(f"A setting of type {type(value).__name__} cannot be written as code.")
