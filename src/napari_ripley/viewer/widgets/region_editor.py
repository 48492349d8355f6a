"""A region that is drawn, and can be dragged, while its section is open."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from qtpy.compat import isalive

from napari_ripley.base.errors import InputError
from napari_ripley.data.atom_maps import subsample
from napari_ripley.spatial.cuts import Region
from napari_ripley.viewer.dataset import Dataset
from napari_ripley.viewer.dragging import among_ions, dragged, handle_at
from napari_ripley.viewer.outline import HINT, handles, region_layer
from napari_ripley.viewer.widgets.controls import Fold, Text, later
from napari_ripley.viewer.widgets.panel import Panel
from napari_ripley.viewer.widgets.region_form import RegionForm

_MOST_COUNTED = 200_000
_HANDLE_PIXELS = 7


class RegionEditor(Fold):
    """`role` is that of its layer, and `controls` go under the region's fields."""

    def __init__(
        self, panel: Panel, form: RegionForm, *controls: Any, role: str, title: str, tooltip: str
    ) -> None:
        self._panel = panel
        self._role = role
        self._form = form
        self._drawn_for: Dataset | None = None
        self._sample = np.empty((0, 3))
        self._n_ions = 0
        self._span = 1.0
        self._count = Text("region_count", bold=True)
        hint = Text("region_hint", HINT)
        super().__init__("edit_region", title, tooltip, form, self._count, *controls, hint)
        self._form.changed.connect(self._draw)
        self.header.changed.connect(self._draw)
        # Later, since napari is in the middle of slicing its layers when it tells of a new view.
        self._redrawing = later(self.native, self._draw)
        dims = panel.viewer.dims.events
        for event in (dims.ndisplay, dims.order, dims.point, panel.viewer.scene.camera.events.zoom):
            event.connect(self.redraw_soon)

    def place(self, positions: np.ndarray, is_other_dataset: bool) -> None:
        """Take other ions. For another dataset, start from a region in their middle."""
        self._n_ions = len(positions)
        self._sample = positions[subsample(len(positions), _MOST_COUNTED)]
        low, high = np.percentile(self._sample, [15, 85], axis=0)
        sides = high - low
        self._span = max(float(np.linalg.norm(sides)) / 0.7, 0.01)
        if is_other_dataset or not self.is_open:
            self._form.put(center=(low + high) / 2, sides=sides, direction=(0, 0, 1))
            self._form.put(radius=min(sides[:2]) / 2, height=sides[2], thickness=sides[2] / 5)
        if is_other_dataset:
            self.set_open(False)
        self._redrawing.start(0)

    def redraw_soon(self, _: Any = None) -> None:
        if self._drawn_for is not None and isalive(self.native):
            self._redrawing.start(30)

    def _draw(self) -> None:
        session = self._panel.session
        callbacks = self._panel.viewer.mouse_drag_callbacks
        self._form.show_shape()
        dataset = session.current if self.is_open else None
        if self._drawn_for not in (None, dataset):
            session.remove(self._drawn_for, {self._role})
        self._drawn_for = dataset
        if self._on_press in callbacks:
            callbacks.remove(self._on_press)
        if dataset is None:
            return
        callbacks.append(self._on_press)
        layers = self._panel.viewer.layers
        layer = session.layer(dataset, self._role)
        if layer is not None and layer is not layers[-1]:
            layers.move(layers.index(layer), len(layers))  # or newer layers hide the handles
        self._show_region(dataset)

    def _show_region(self, dataset: Dataset) -> None:
        session = self._panel.session
        try:
            region = self._form.region()
        except InputError as error:  # such as a direction of 0, 0, 0 on the way to another
            self._count.say(str(error))
            return
        self._count.say(self._counted(region))
        if (layer := session.layer(dataset, self._role)) is None:
            (layer,) = session.put(
                [region_layer(dataset, self._role, region, self._span, self._span / 100)]
            )
        dims = self._panel.viewer.dims
        section = None
        if (axis := self._hidden_axis()) is not None:
            section = axis, float(layer.world_to_data(dims.point)[axis])
        lines, options, _ = region_layer(
            dataset, self._role, region, self._span, self._reach(layer), section
        )
        point = dims.point
        layer.data = lines
        dims.point = point  # napari moves the slice when the layers' extent changes
        layer.edge_color = options["edge_color"]
        layer.edge_width = options["edge_width"]

    def _counted(self, region: Region) -> str:
        inside = int(np.count_nonzero(region.contains(self._sample)))
        total = self._n_ions
        share = inside / len(self._sample)
        if len(self._sample) == total:
            return f"{inside:,} of {total:,} ions are inside ({share:.1%})"
        if not inside:
            return f"Under about {3 * total // len(self._sample):,} of {total:,} ions are inside"
        count = float(f"{share * total:.{3 if inside > 10_000 else 2}g}")
        return f"About {count:,.0f} of {total:,} ions are inside ({share:.1%})"

    def _hidden_axis(self) -> int | None:
        """Return the axis that a 2D view looks along."""
        dims = self._panel.viewer.dims
        hidden = {0, 1, 2} - {axis - dims.ndim + 3 for axis in dims.displayed}
        return min(hidden, default=None)

    def _reach(self, layer: Any) -> float:
        """Return a handle's radius in the layer's units, which the viewer's need not be."""
        viewer = self._panel.viewer
        ends = [layer.world_to_data(np.full(viewer.dims.ndim, x))[0] for x in (0.0, 1.0)]
        return float(_HANDLE_PIXELS * abs(ends[1] - ends[0]) / viewer.scene.camera.zoom)

    def _on_press(self, viewer: Any, event: Any) -> Iterator[None]:
        dataset = self._drawn_for
        layer = dataset and self._panel.session.layer(dataset, self._role)
        if not (dataset and layer and layer.visible and event.button == 1 and isalive(self.native)):
            return
        axis = self._hidden_axis()
        reach = 2 * self._reach(layer)
        sight = np.eye(3)[axis] if axis is not None else np.array(event.view_direction)[-3:]
        start = np.array(layer.world_to_data(event.position))
        center = self._form.values("center")
        if {"Control", "Meta"} & {getattr(key, "name", key) for key in event.modifiers}:
            place = among_ions(self._sample, start, sight, center, reach) if axis is None else start
            self._form.put(center=place)
            self._show_region(dataset)
            return
        try:
            handle = handle_at(handles(self._form.region(), self._span), start, sight, reach)
        except InputError:
            return
        if handle is None or event.modifiers:
            return
        size = 0 if handle.field in ("center", "direction") else self._form.values(handle.field)
        camera = viewer.scene.camera
        could_pan = camera.mouse_pan
        camera.mouse_pan = False
        try:
            yield
            while event.type == "mouse_move":
                shift = layer.world_to_data(event.position) - start
                self._form.put(**{handle.field: size + dragged(handle, center, shift, sight)})
                self._show_region(dataset)
                yield
        finally:
            camera.mouse_pan = could_pan
