"""An analysis as the Python code that makes it. Users' text enters only as string literals."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from napari_ripley.analysis.analysis import Analysis
from napari_ripley.base.errors import InputError
from napari_ripley.base.results import Result
from napari_ripley.data.formulas import is_element
from napari_ripley.data.ions import Ions
from napari_ripley.data.pattern import Pattern
from napari_ripley.data.ranges import Range
from napari_ripley.io.reading import read_range_file
from napari_ripley.spatial.cuts import Outside, Region, Step

_LINE = 88


def write_script(analysis: Analysis) -> str:
    lines = [f"import napari_ripley as nr  # made with version {str(analysis.version)!a}", ""]
    if any(analysis._mismatches()):
        lines += [
            "# Some parts belong to other ions or to another window, so no script can make them",
            "# again. This opens the saved file instead.",
            f"analysis = nr.load({literal_of(analysis._saved_as)})",
        ]
        return "\n".join([*lines, "print(analysis.summary)", ""])
    origin, parts = _origin(analysis)
    lines += [*origin, ""]
    variables = {id(getattr(analysis, name)): name for name in parts}

    def variable_for(subject: Any, name: str) -> str:
        """Name a result's first argument, after writing the code for it if there is none yet."""
        if id(subject) not in variables:
            if not isinstance(subject, Result):
                if (code := analysis._code_for(subject)) != "pattern":
                    variable_for(analysis.survey, "survey")
                return code
            first = variable_for(subject._subject, f"{name}_input")
            lines.append(_call(name, f"nr.{subject._function}", [first], subject.arguments))
            variables[id(subject)] = name
        return variables[id(subject)]

    keywords = [f"{name}={name}" for name in parts]
    for name, result in analysis.results.items():
        if result._subject is not None:
            keywords.append(f"{name}={variable_for(result, name)}")
    lines += ["", _call("analysis", "nr.Analysis", ["pattern", *keywords], {})]
    return "\n".join([*lines, "print(analysis.summary)", ""])


def _origin(analysis: Analysis) -> tuple[list[str], list[str]]:
    """Return the code that makes the pattern, and the parts of the analysis that it makes too."""
    ions, simulation, saved = analysis.ions, analysis.simulation, analysis._saved_as
    if ions is not None and ions.source is not None:
        return _reading(ions, ions.source, analysis.pattern, saved is not None), ["ions"]
    if simulation is not None and simulation.arguments.keys() != {"seed"}:
        call = _call("simulation", "nr.simulate", [], simulation.arguments)
        return [call, "pattern = simulation.pattern"], ["simulation"]
    if saved is not None:
        return [f"pattern = nr.load({literal_of(saved)}).pattern"], []
    return [
        "# These points came from no file. Save the analysis first, and put its path here.",
        "pattern = nr.load('analysis.ripley').pattern",
    ], []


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
    lines += map(_step, ions.regions)
    solute, choice = _solute_request(ions, pattern)
    if ions.species is not None and len(pattern) == len(ions) and (ions.species.codes < 0).any():
        choice["include_unranged"] = True
    if (window := ions._stated_window(pattern)) is not None:
        choice["window"] = window
    return [*lines, _call("pattern", "ions.pattern", [literal_of(solute)], choice)]


def _step(step: Step) -> str:
    method, region = ("exclude", step.region) if isinstance(step, Outside) else ("crop", step)
    return f"ions = ions.{method}({literal_of(region)})"


def _solute_request(ions: Ions, pattern: Pattern) -> tuple[list[str] | str, dict[str, Any]]:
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
    if isinstance(value, Range | Region):
        settings = {f.name: getattr(value, f.name) for f in fields(value) if f.name[0] != "_"}
        given = {name: item for name, item in settings.items() if item is not None}
        return f"nr.{type(value).__name__}({', '.join(_keywords(given))})"
    raise InputError(f"A setting of type {type(value).__name__} cannot be written as code.")
