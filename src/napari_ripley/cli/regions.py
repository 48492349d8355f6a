"""Regions as they are typed on the command line."""

from typing import Any

from napari_ripley.base.errors import InputError
from napari_ripley.cli.options import numbers

FORMS = {
    "box": "X0,Y0,Z0,X1,Y1,Z1",
    "cylinder": "X,Y,Z,RADIUS,HEIGHT[,AX,AY,AZ]",
    "sphere": "X,Y,Z,RADIUS",
}
_COUNTS = {"box": (6,), "cylinder": (5, 8), "sphere": (4,)}


def region(shape: str, text: str, option: str) -> Any:
    from napari_ripley.spatial.regions import Box, Cylinder, Sphere

    values = numbers(option, text, FORMS[shape], *_COUNTS[shape])
    if shape == "box":
        return Box(values[:3], values[3:])
    if shape == "cylinder":
        return Cylinder(values[:3], values[3], values[4], values[5:] or (0, 0, 1))
    return Sphere(values[:3], values[3])


def stated_window(text: str) -> Any:
    shape, _, values = text.partition(":")
    if (shape := shape.strip().lower()) not in FORMS:
        choices = ", ".join(f"{name}:{form}" for name, form in FORMS.items())
        raise InputError(f"--window takes one of {choices}, not {text!r}.")
    return region(shape, values, f"--window {shape}")
