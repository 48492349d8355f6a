"""Crop to regions and exclude them. A region is drawn, and can be dragged, while it is edited."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from qtpy.compat import isalive

from napari_ripley.base.errors import InputError
from napari_ripley.data.ions import Ions
from napari_ripley.spatial.cuts import Outside, Region, Step
from napari_ripley.viewer.dataset import Dataset
from napari_ripley.viewer.dragging import among_ions, dragged, handle_at
from napari_ripley.viewer.layers import subsample
from napari_ripley.viewer.outline import HINT, handles, region_layer
from napari_ripley.viewer.widgets.controls import Fold, Text, later, reveal, row
from napari_ripley.viewer.widgets.panel import BUSY, Panel
from napari_ripley.viewer.widgets.region_form import RegionForm
from napari_ripley.viewer.widgets.table import Table

_TITLE = "Crop or exclude a region"
_MOST_COUNTED = 200_000
_HANDLE_PIXELS = 7


class CropEditor(Fold):
    """`apply` is given all the steps that the ions should have gone through."""

    def __init__(self, panel: Panel, apply: Callable[[Sequence[Step]], None]) -> None:
        self._panel, self._apply = panel, apply
        self._drawn_for: Dataset | None = None
        self._sample, self._n_ions, self._span = np.empty((0, 3)), 0, 1.0
        self._form = RegionForm()
        self._count = Text("region_count", bold=True)
        self._steps = Table("steps", "The crops and exclusions so far, with lengths in nm.", rows=3)
        self._crop = panel.button(
            "crop", "Crop", "Keep only the ions in the region.", self._on_crop
        )
        self._exclude = panel.button(
            "exclude", "Exclude", "Leave out the ions in the region.", self._on_exclude
        )
        self._undo = panel.button(
            "undo_crop", "Undo", "Take back the selected step, or else the last.", self._on_undo
        )
        super().__init__(
            "edit_region",
            _TITLE,
            "Keep or leave out a box, a cylinder, a sphere or a slab. A needle needs no crop: its "
            "shape is inferred.",
            self._form,
            self._count,
            row(self._crop, self._exclude, self._undo),
            self._steps,
            Text("region_hint", HINT),
        )
        self._form.changed.connect(self._draw)
        self.header.changed.connect(self._draw)
        self._steps.selection_changed.connect(self.refresh)
        # Later, since napari is in the middle of slicing its layers when it tells of a new view.
        self._redrawing = later(self.native, self._draw)
        dims, camera = panel.viewer.dims.events, panel.viewer.scene.camera.events
        for event in (dims.ndisplay, dims.order, dims.point, camera.zoom):
            event.connect(self._on_view)

    def fit(self, ions: Ions, is_other_dataset: bool) -> None:
        """List the steps. For another dataset, start from a region in the middle of the ions."""
        self._sample, self._n_ions = ions.positions[subsample(len(ions), _MOST_COUNTED)], len(ions)
        low, high = np.percentile(self._sample, [15, 85], axis=0)
        sides = high - low
        self._span = max(float(np.linalg.norm(sides)) / 0.7, 0.01)
        if is_other_dataset or not self.is_open:
            self._form.put(center=(low + high) / 2, sides=sides, direction=(0, 0, 1))
            self._form.put(radius=min(sides[:2]) / 2, height=sides[2], thickness=sides[2] / 5)
        rows = [(number, *_cells(step)) for number, step in enumerate(ions.regions, 1)]
        self._steps.fill(pd.DataFrame(rows, columns=["Step", "Does", "Region (nm)"]))
        reveal(self._steps, bool(rows))
        count = f" ({len(rows)} step{'s' * (len(rows) > 1)} so far)" if rows else ""
        self.retitle(_TITLE + count)
        if is_other_dataset:
            self.set_open(False)
        self._redrawing.start(0)

    def refresh(self) -> None:
        """Enable the buttons that can be used."""
        dataset, busy = self._panel.session.current, BUSY if self._panel.jobs.busy else None
        fixed = len(dataset.uncropped.regions) if dataset and dataset.uncropped else 0
        self._on_view()
        self._crop.needs(busy)
        self._exclude.needs(busy)
        if not self._regions():
            self._undo.needs("There is no crop or exclusion to undo.")
        elif self._step_to_undo() < fixed:
            self._undo.needs("The data came with this step taken. Open their file to start afresh.")
        else:
            self._undo.needs(busy)

    def _on_view(self, _: Any = None) -> None:
        if self._drawn_for is not None and isalive(self.native):
            self._redrawing.start(30)

    def _draw(self) -> None:
        session, callbacks = self._panel.session, self._panel.viewer.mouse_drag_callbacks
        self._form.show_shape()
        dataset = session.current if self.is_open else None
        if self._drawn_for not in (None, dataset):
            session.remove(self._drawn_for, {"region"})
        self._drawn_for = dataset
        if self._on_press in callbacks:
            callbacks.remove(self._on_press)
        if dataset is None:
            return
        callbacks.append(self._on_press)
        layers, layer = self._panel.viewer.layers, session.layer(dataset, "region")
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
        if (layer := session.layer(dataset, "region")) is None:
            (layer,) = session.put([region_layer(dataset, region, self._span, self._span / 100)])
        dims, section = self._panel.viewer.dims, None
        if (axis := self._hidden_axis()) is not None:
            section = axis, float(layer.world_to_data(dims.point)[axis])
        lines, options, _ = region_layer(dataset, region, self._span, self._reach(layer), section)
        point = dims.point
        layer.data = lines
        dims.point = point  # napari moves the slice when the layers' extent changes
        layer.edge_color, layer.edge_width = options["edge_color"], options["edge_width"]

    def _counted(self, region: Region) -> str:
        inside, total = int(np.count_nonzero(region.contains(self._sample))), self._n_ions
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
        layer = dataset and self._panel.session.layer(dataset, "region")
        if not (dataset and layer and layer.visible and event.button == 1 and isalive(self.native)):
            return
        axis, reach = self._hidden_axis(), 2 * self._reach(layer)
        sight = np.eye(3)[axis] if axis is not None else np.array(event.view_direction)[-3:]
        start, center = np.array(layer.world_to_data(event.position)), self._form.values("center")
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
        could_pan, camera.mouse_pan = camera.mouse_pan, False
        try:
            yield
            while event.type == "mouse_move":
                shift = layer.world_to_data(event.position) - start
                self._form.put(**{handle.field: size + dragged(handle, center, shift, sight)})
                self._show_region(dataset)
                yield
        finally:
            camera.mouse_pan = could_pan

    def _regions(self) -> tuple[Step, ...]:
        ions = self._panel.study.ions
        return () if ions is None else ions.regions

    def _step_to_undo(self) -> int:
        selected = self._steps.selected
        return len(self._regions()) - 1 if selected is None else int(selected)

    def _on_crop(self) -> None:
        self._apply([*self._regions(), self._form.region()])

    def _on_exclude(self) -> None:
        self._apply([*self._regions(), Outside(self._form.region())])

    def _on_undo(self) -> None:
        undone = self._step_to_undo()
        self._apply([step for index, step in enumerate(self._regions()) if index != undone])


def _cells(step: Step) -> tuple[str, str]:
    does, region = ("exclude", step.region) if isinstance(step, Outside) else ("keep", step)
    place = ", ".join(f"{value:.3g}" for value in handles(region, 1)[0].position)
    # Short enough for the dock.
    shape = re.sub(r"^a | nm| of| and", "", region.describe()).replace("radius", "r")
    return does, f"{shape.replace('height', 'h')} at {place}"
