"""Regions as they are typed on the command line."""

from collections.abc import Mapping
from typing import Any

from napari_ripley.base.errors import InputError
from napari_ripley.cli.options import numbers

_WINDOW_FORMS = {
    "box": "X0,Y0,Z0,X1,Y1,Z1",
    "cylinder": "X,Y,Z,RADIUS,HEIGHT[,AX,AY,AZ]",
    "sphere": "X,Y,Z,RADIUS",
}
FORMS = _WINDOW_FORMS | {"slab": "X,Y,Z,NX,NY,NZ,THICKNESS"}
_COUNTS = {"box": (6,), "cylinder": (5, 8), "sphere": (4,), "slab": (7,)}


def steps(options: Mapping[str, Any]) -> list[Any]:
    """Return what `Ions.crop` takes, from the options for each shape: crops, then exclusions."""
    if not any(options[prefix + shape] for prefix in ("", "exclude_") for shape in FORMS):
        return []  # without the slow import, during which the first file can be read
    from napari_ripley.spatial.cuts import Outside

    def regions(prefix: str) -> list[Any]:
        return [
            _region(shape, text, f"--{prefix}{shape}".replace("_", "-"))
            for shape in FORMS
            for text in options[prefix + shape] or ()
        ]

    return [*regions(""), *map(Outside, regions("exclude_"))]


def stated_window(text: str) -> Any:
    """Return the region that ``--window SHAPE:NUMBERS`` names."""
    shape, _, values = text.partition(":")
    if (shape := shape.strip().lower()) not in _WINDOW_FORMS:
        choices = ", ".join(f"{name}:{form}" for name, form in _WINDOW_FORMS.items())
        raise InputError(f"--window takes one of {choices}, not {text!r}.")
    return _region(shape, values, f"--window {shape}")


def profiled(text: str) -> Any:
    """Return the region that ``--profile`` names, or None for the survey's features."""
    shape, _, values = text.partition(":")
    if (shape := shape.strip().lower()) == "features" and not values:
        return None
    if shape not in ("cylinder", "slab"):
        forms = " or ".join(f"{name}:{FORMS[name]}" for name in ("cylinder", "slab"))
        raise InputError(f"--profile takes features, {forms}, not {text!r}.")
    return _region(shape, values, f"--profile {shape}")


def _region(shape: str, text: str, option: str) -> Any:
    from napari_ripley.spatial.regions import Box, Cylinder, Sphere
    from napari_ripley.spatial.slab import Slab

    values = numbers(option, text, FORMS[shape], *_COUNTS[shape])
    try:
        if shape == "box":
            return Box(values[:3], values[3:])
        if shape == "cylinder":
            return Cylinder(values[:3], values[3], values[4], values[5:] or (0, 0, 1))
        if shape == "slab":
            return Slab(values[:3], values[3:6], values[6])
        return Sphere(values[:3], values[3])
    except InputError as error:
        raise InputError(f"{option} {text}: {error}") from None
