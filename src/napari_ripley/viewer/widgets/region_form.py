"""The fields that describe a region."""

from typing import Any

import numpy as np
from magicgui.widgets import Label
from qtpy.QtWidgets import QAbstractSpinBox

from napari_ripley.spatial.cuts import Region
from napari_ripley.spatial.regions import Box, Cylinder, Sphere
from napari_ripley.spatial.slab import Slab
from napari_ripley.viewer.widgets.controls import Form, Menu, number, row, set_within_limits

_FAR = 1e9
_SIZE = (0.01, _FAR)


def _field(name: str, label: str, tooltip: str, limits: tuple[float, float] = _SIZE) -> Any:
    is_length = limits[1] == _FAR
    box = number(name, label, tooltip, 1, limits, decimals=2 if is_length else 3)
    box.step = 1.0 if is_length else 0.1
    return box


def _triple(name: str, tooltip: str, limits: tuple[float, float] = _SIZE) -> list[Any]:
    return [_field(f"{name}_{x}", x, tooltip.format(x), limits) for x in "xyz"]


def _labelled(boxes: list[Any], label: str) -> Any:
    for box in boxes:
        # With their buttons, three labelled fields leave no room for the numbers.
        box.native.setButtonSymbols(QAbstractSpinBox.ButtonSymbols.NoButtons)
    return row(*(part for box in boxes for part in (Label(value=box.label), box)), label=label)


class RegionForm(Form):
    """Shows the fields of the chosen shape. Their names are those of the handles."""

    def __init__(self, shapes: tuple[type, ...] = (Box, Cylinder, Sphere, Slab)) -> None:
        self._shape = Menu(
            "region_shape",
            "Shape",
            "A box lies along the axes. A cylinder and a slab can be turned.",
            [(shape.__name__, shape) for shape in shapes],
        )
        center = _triple("center", "The {} of the region's centre, in nm.", (-_FAR, _FAR))
        sides = _triple("side", "The box's side along {}, in nm.")
        axis = _triple("axis", "The {} part of a cylinder's axis or a slab's normal.", (-99, 99))
        radius = _field("region_radius", "Radius (nm)", "The region's radius, in nm.")
        height = _field("region_height", "Height (nm)", "The cylinder's whole length, in nm.")
        thickness = _field("region_thickness", "Thickness (nm)", "From face to face, in nm.")
        self._boxes = {"center": center, "sides": sides, "direction": axis}
        self._boxes |= {"radius": [radius], "height": [height], "thickness": [thickness]}
        self._boxes |= {box.name: [box] for box in sides}
        self._shown_for = [
            (_labelled(sides, "Sides (nm)"), (Box,)),
            (_labelled(axis, "Direction"), (Cylinder, Slab)),
            (radius, (Cylinder, Sphere)),
            (height, (Cylinder,)),
            (thickness, (Slab,)),
        ]
        rows = (control for control, _ in self._shown_for)
        super().__init__(self._shape, _labelled(center, "Centre (nm)"), *rows)

    def values(self, field: str) -> np.ndarray:
        """Return the numbers of a field."""
        return np.array([box.value for box in self._boxes[field]])

    def put(self, **fields: Any) -> None:
        """Set fields, without signalling a change."""
        with self.changed.blocked():
            for field, values in fields.items():
                for box, value in zip(self._boxes[field], np.atleast_1d(values), strict=True):
                    set_within_limits(box, float(value))

    def show_shape(self) -> None:
        """Hide the fields that the chosen shape lacks."""
        for control, shapes in self._shown_for:
            self.reveal(control, self._shape.value in shapes)

    def region(self) -> Region:
        """Return the region, or raise an `InputError`."""
        shape = self._shape.value
        center = self.values("center")
        direction = self.values("direction").tolist()
        radius = self.values("radius").item()
        if shape is Box:
            half = self.values("sides") / 2
            return Box((center - half).round(3), (center + half).round(3))
        if shape is Sphere:
            return Sphere(center, radius)
        if shape is Slab:
            return Slab(center, direction, self.values("thickness").item())
        return Cylinder(center, radius, self.values("height").item(), direction)
