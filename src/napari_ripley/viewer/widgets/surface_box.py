"""The isosurface's level, its objects and its proxigram."""

from typing import Any

from qtpy.QtWidgets import QAbstractItemView

from napari_ripley.base.errors import InputError
from napari_ripley.interfaces.isosurfaces import Isosurface
from napari_ripley.interfaces.proxigrams import proxigram
from napari_ripley.viewer.surface_layer import preview
from napari_ripley.viewer.widgets.controls import (
    Column,
    Fold,
    Form,
    Menu,
    OptionalNumber,
    later,
    number,
    reveal,
    row,
    set_within_limits,
    slider,
)
from napari_ripley.viewer.widgets.panel import Panel
from napari_ripley.viewer.widgets.settings import given
from napari_ripley.viewer.widgets.table import Table

_STEPS = 400
_SETTLING_MS = 300


class SurfaceBox(Column):
    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self._surface: Any = None
        self._top = 1.0
        tooltip = "The concentration at which the surface lies."
        self._slider = slider("level_slider", "Level", tooltip, _STEPS)
        self._level = number(
            "iso_level", "Level", tooltip, 1, (0.001, 99.9), unit="at.%", decimals=3
        )
        self._objects = Table(
            "objects", "Select objects for a proxigram of their own.", rows=5, wide=True
        )
        self._objects.view.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self._scope = Menu(
            "scope",
            "Of",
            "The objects whose faces the proxigram measures from.",
            [("all objects", "all"), ("the selected objects", "some"), ("a size class", "sizes")],
        )
        self._radii = [
            OptionalNumber(
                f"{end}_radius",
                f"The {end} radius",
                f"The {end} radius, in nm.",
                empty=f"{end} (nm)",
            )
            for end in ("least", "greatest")
        ]
        sizes = row(*self._radii)
        measure = panel.button(
            "proxigram", "Proxigram", self._measure, panel.missing, self._missing
        )
        export = panel.button("export_mesh", "Export mesh…", self._export)
        super().__init__(
            Form(row(self._slider, self._level, label="Level", stretch=(3, 2))),
            row(measure, self._scope),
            sizes,
            Fold("object_table", "Objects", "Their sizes and compositions.", self._objects, export),
        )
        self._settling = later(self.native, lambda: panel.attempt(self._settle))
        self._slider.changed.connect(self._on_slide)
        self._level.changed.connect(self._on_level)
        self._scope.changed.connect(lambda scope: reveal(sizes, scope == "sizes"))
        reveal(sizes, False)

    def _missing(self) -> str | None:
        is_empty = self._surface is None or self._surface.table.empty
        return "The surface has no objects." if is_empty else None

    def show_surface(self, surface: Isosurface | None) -> None:
        reveal(self, surface is not None)
        before = self._surface
        self._surface = surface
        if surface is None or before is None or before.pattern is not surface.pattern:
            self._settling.stop()
        if surface is None or surface is before:
            return
        self._objects.fill(surface._shown())
        if not self._settling.isActive():
            self._top = min(max(1.3 * surface._phases[1], 3 * surface._phases[0], surface.level), 1)
            with self._level.changed.blocked(), self._slider.changed.blocked():
                set_within_limits(self._level, 100 * surface.level)
                self._slider.value = round(_STEPS * surface.level / self._top)

    def _on_slide(self, place: int) -> None:
        set_within_limits(self._level, float(f"{100 * self._top * place / _STEPS:.3g}"))

    def _on_level(self) -> None:
        if layer := self._panel.layer("isosurface"):
            preview(layer, self._surface, self._level.value / 100)
        self._settling.start(_SETTLING_MS)

    def _settle(self) -> None:
        level = round(self._level.value / 100, 5)
        self._panel.compute("Finding the surface", Isosurface._at, self._surface, level=level)

    def _measure(self) -> None:
        """Plot every element against the distance to the surface."""
        surface = self._surface
        arguments = given(self._panel.session, ("bin_width", "seed"))
        if self._scope.value == "some":
            arguments["objects"] = surface.table["object"][self._objects.all_selected].tolist()
            if not arguments["objects"]:
                raise InputError("No object is selected. Select some under Objects.")
        elif self._scope.value == "sizes":
            least, greatest = (box.number() for box in self._radii)
            arguments["radii"] = least or 0, float("inf") if greatest is None else greatest
        self._panel.compute("Measuring distances", proxigram, surface, **arguments)

    def _export(self) -> None:
        """Save the surface as PLY."""
        write = self._surface.to_ply
        kinds = {".ply": "PLY mesh"}
        self._panel.export("Export the mesh", kinds, lambda path, **_: write(path), "-isosurface")
