"""Add, change, remove and save the ranges of a mass spectrum."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import pandas as pd

from napari_ripley.data.peaks import Suggestion
from napari_ripley.data.ranges import Range
from napari_ripley.io.rrng import write_ranges
from napari_ripley.viewer.widgets.controls import Fold, Text, number, row, text_box
from napari_ripley.viewer.widgets.panel import Panel
from napari_ripley.viewer.widgets.table import Table

_DECIMALS = 4


class RangeEditor(Fold):
    def __init__(self, panel: Panel, apply: Callable[[Sequence[Range]], bool]) -> None:
        """`apply` returns whether it took the ranges."""
        self._panel = panel
        self._apply = apply
        self._ranges: Sequence[Range] = ()
        self._table = Table("ranges", "The ranges, in Da. Select one to change it.", rows=5)
        self._low, self._high = (
            number(
                f"range_{end}",
                end,
                f"The range's {end} end, in Da. Dragging across the spectrum sets it.",
                value,
                (-1e6, 1e6),
                unit="Da",
                decimals=_DECIMALS,
            )
            for end, value in (("low", 0), ("high", 1))
        )
        self._species = text_box(
            "range_species", "Species", "An element, a formula such as TiO2, or a label.", "species"
        )
        self._species.native.setFixedWidth(80)
        self._species.native.returnPressed.connect(self._on_enter)
        self._guess = Text("suggestions")
        needs = (panel.waiting, self._missing_selection)
        add = panel.button("add_range", "Add", self._on_add, panel.waiting)
        change = panel.button("change_range", "Change", self._on_change, *needs)
        remove = panel.button("remove_range", "Remove", self._on_remove, *needs)
        save = panel.button("save_ranges", "Save RRNG…", self._on_save, self._missing_ranges)
        super().__init__(
            "edit_ranges",
            "Edit ranges",
            "Add or change ranges, and save them as RRNG.",
            row(self._species, self._low, self._high),
            self._guess,
            row(add, change, remove, save),
            self._table,
        )
        self._table.selection_changed.connect(self._on_selection)

    def fill(self, ranges: Sequence[Range]) -> None:
        self._ranges = ranges
        rows = [(each.name, f"{each.low:g}", f"{each.high:g}") for each in ranges]
        self._table.fill(pd.DataFrame(rows, columns=["Species", "From (Da)", "To (Da)"]))

    def propose(self, low: float, high: float, suggestions: Sequence[Suggestion]) -> None:
        """Offer the likeliest name, which typing replaces. A selected range keeps its own."""
        self._low.value, self._high.value = low, high
        chosen = None if self._table.selected is None else self._ranges[self._table.selected]
        if chosen is None or not (low < chosen.high and high > chosen.low):
            self._table.view.clearSelection()
            self._species.value = suggestions[0].species if suggestions else ""
        listed = ", or ".join(map(str, suggestions))
        self._guess.say(listed and f"By its isotopes it may be {listed}. Enter adds the range.")
        self.set_open(True)
        self._species.native.selectAll()
        self._species.native.setFocus()

    def _missing_selection(self) -> str | None:
        return "Select a range in the list." if self._table.selected is None else None

    def _missing_ranges(self) -> str | None:
        return None if self._ranges else "Add a range first."

    def _on_selection(self) -> None:
        if self._table.selected is not None:
            chosen = self._ranges[self._table.selected]
            self._species.value = chosen.name
            self._low.value, self._high.value = chosen.low, chosen.high
        self._panel.enable_buttons()

    def _typed(self) -> Range:
        return Range(self._low.value, self._high.value, self._species.value)

    def _on_enter(self) -> None:
        if not self._panel.jobs.busy:
            self._panel.attempt(self._on_add if self._table.selected is None else self._on_change)

    def _on_add(self) -> None:
        """Add this range."""
        if self._apply([*self._ranges, self._typed()]):
            self._species.value = ""
            self._guess.say()

    def _on_change(self) -> None:
        """Give the selected range these values."""
        old = self._ranges[self._table.selected]
        new = self._typed()
        if new.name == old.name:
            new = replace(old, low=new.low, high=new.high)  # keeps its atoms, volume and colour
        self._apply([new if each is old else each for each in self._ranges])

    def _on_remove(self) -> None:
        """Remove the selected range."""
        old = self._ranges[self._table.selected]
        self._apply([each for each in self._ranges if each is not old])

    def _on_save(self) -> None:
        """Save the ranges as an RRNG file."""
        ranges = self._ranges
        kinds = {".rrng": "Range file"}
        self._panel.export("Save the ranges", kinds, lambda path, **_: write_ranges(ranges, path))
