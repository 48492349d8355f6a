"""Crop the ions to a region, which is drawn while it is edited."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from napari_ripley.base.errors import InputError
from napari_ripley.data.ions import Ions
from napari_ripley.spatial.regions import Box, Cylinder, Sphere
from napari_ripley.viewer.dataset import Dataset
from napari_ripley.viewer.layers import subsample
from napari_ripley.viewer.outline import Region, region_layer
from napari_ripley.viewer.widgets.controls import Fold, Form, Menu, number, row
from napari_ripley.viewer.widgets.panel import BUSY, Panel

_TITLE = "Crop to a region"
_FAR = 1e9
_SIZE = (0.01, _FAR)


def _length(name: str, label: str, tooltip: str, limits: tuple[float, float] = _SIZE) -> Any:
    box = number(name, label, f"{tooltip}, in nm.", 1, limits, decimals=2)
    box.step = 1.0
    return box


class CropEditor(Fold):
    def __init__(self, panel: Panel, apply: Callable[[Sequence[Region]], None]) -> None:
        self._panel, self._apply = panel, apply
        self._drawn_for: Dataset | None = None
        self._shape = Menu(
            "region_shape",
            "Shape",
            "The shape of the region to keep.",
            [("Box", Box), ("Cylinder", Cylinder), ("Sphere", Sphere)],
        )
        self._center = [
            _length(f"center_{x}", x, f"The {x} of the region's centre", (-_FAR, _FAR))
            for x in "xyz"
        ]
        self._sides = [_length(f"side_{x}", x, f"The box's side along {x}") for x in "xyz"]
        self._radius = _length("region_radius", "Radius (nm)", "The region's radius")
        self._height = _length("region_height", "Height (nm)", "The cylinder's whole length")
        self._axis = [
            number(
                f"axis_{x}",
                x,
                f"The {x} part of the axis's direction. No unit.",
                part,
                (-1, 1),
                decimals=2,
            )
            for x, part in zip("xyz", (0, 0, 1), strict=True)
        ]
        self._sides_row = row(*self._sides, label="Sides (nm)")
        self._axis_row = row(*self._axis, label="Axis")
        self._crop = panel.button(
            "crop", "Crop", "Keep only the ions in the region.", self._on_crop
        )
        self._undo = panel.button(
            "undo_crop", "Undo crop", "Take back the last crop.", self._on_undo
        )
        self._form = Form(
            self._shape,
            row(*self._center, label="Centre (nm)"),
            self._sides_row,
            self._radius,
            self._height,
            self._axis_row,
        )
        super().__init__(
            "edit_region",
            _TITLE,
            "Keep a box, a cylinder or a sphere. A needle needs no crop: its shape is inferred.",
            self._form,
            row(self._crop, self._undo),
        )
        self._form.changed.connect(self._draw)
        self.header.changed.connect(self._draw)

    def fit(self, ions: Ions) -> None:
        """Start from a region in the middle of the ions."""
        positions = ions.positions[subsample(len(ions), 10_000)]
        low, high = np.percentile(positions, [15, 85], axis=0)
        sides = np.maximum(high - low, _SIZE[0])
        boxes = [*self._center, *self._sides, self._radius, self._height]
        values = [*(low + high) / 2, *sides, min(sides[:2]) / 2, sides[2]]
        with self._form.changed.blocked():
            for box, value in zip(boxes, values, strict=True):
                box.value = float(np.clip(value, box.min, box.max))
        self.set_open(False)
        self.retitle(f"Cropped to {ions.regions[-1].describe()}" if ions.regions else _TITLE)

    def refresh(self) -> None:
        ions = self._panel.study.ions
        dataset = self._panel.session.current
        cropped = (
            ions and dataset and dataset.uncropped and ions.regions != dataset.uncropped.regions
        )
        busy = BUSY if self._panel.jobs.busy else None
        self._crop.needs(busy)
        self._undo.needs(busy if cropped else "There is no crop to undo.")

    def _region(self) -> Region:
        center = np.array([box.value for box in self._center])
        if self._shape.value is Box:
            half = np.array([box.value for box in self._sides]) / 2
            return Box((center - half).round(3), (center + half).round(3))
        if self._shape.value is Sphere:
            return Sphere(center, self._radius.value)
        axis = [box.value for box in self._axis]
        return Cylinder(center, self._radius.value, self._height.value, axis)

    def _draw(self) -> None:
        shape, session = self._shape.value, self._panel.session
        self._form.reveal(self._sides_row, shape is Box)
        self._form.reveal(self._radius, shape is not Box)
        self._form.reveal(self._height, shape is Cylinder)
        self._form.reveal(self._axis_row, shape is Cylinder)
        dataset = session.current if self.is_open else None
        if self._drawn_for not in (None, dataset):
            session.remove(self._drawn_for, {"region"})
        self._drawn_for = dataset
        if dataset is None:
            return
        try:
            lines, options, kind = region_layer(dataset, self._region())
        except InputError:
            return  # an axis of 0, 0, 0 on the way to another; Crop explains it
        if (layer := session.layer(dataset, "region")) is None:
            session.put([(lines, options, kind)])
        else:
            layer.data, layer.edge_width = lines, options["edge_width"]

    def _regions(self) -> tuple[Region, ...]:
        ions = self._panel.study.ions
        return () if ions is None else ions.regions

    def _on_crop(self) -> None:
        self._apply([*self._regions(), self._region()])

    def _on_undo(self) -> None:
        self._apply(self._regions()[:-1])
