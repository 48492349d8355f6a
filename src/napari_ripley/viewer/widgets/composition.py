"""The composition table, whose tick boxes choose the solute."""

from typing import Any

from psygnal import Signal
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QTableWidgetItem

from napari_ripley.data.colours import colours_of
from napari_ripley.data.ions import Ions
from napari_ripley.viewer.widgets.controls import Column
from napari_ripley.viewer.widgets.table import fit_rows
from napari_ripley.viewer.widgets.tick_table import swatch, tick_table

ALL = "all"


class CompositionBox(Column):
    ticked = Signal(tuple)

    def __init__(self) -> None:
        super().__init__()
        self._ions: Ions | None = None
        self._state_at_press: Any = None
        self._table = tick_table(
            "composition",
            "Tick the species to analyse. An element also ticks the molecular ions that contain "
            "it. The error is one standard deviation, in percentage points.",
        )
        self._table.setColumnCount(4)
        self._table.setHorizontalHeaderLabels(["Solute", "Ions", "% of ions", "± counting error"])
        self._table.setSelectionMode(QAbstractItemView.SelectionMode.NoSelection)
        self._table.itemChanged.connect(self._on_tick)
        self._table.cellPressed.connect(self._on_press)
        self._table.cellClicked.connect(self._on_click)
        self.native.layout().addWidget(self._table)

    def fill(self, ions: Ions) -> None:
        self._ions = ions
        table = ions.composition()
        colours = colours_of(ions)
        rows = [
            (name, f"{count:,}", f"{100 * fraction:.3f}", f"{100 * error:.3f}")
            for name, count, fraction, error in table[table["count"] > 0]
            .sort_values("count", ascending=False, kind="stable")
            .itertuples(index=False)
        ]
        if ions.species is None:
            rows = [(ALL, f"{len(ions):,}", "–", "–")]
        self._table.blockSignals(True)
        self._table.setRowCount(len(rows))
        for index, cells in enumerate(rows):
            for column, text in enumerate(cells):
                item = QTableWidgetItem(text)
                if column:
                    item.setTextAlignment(
                        Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
                    )
                else:  # the box is set now, or the column would be too narrow for the name
                    item.setCheckState(Qt.CheckState.Unchecked)
                    if text in colours:
                        item.setIcon(swatch(QColor(colours[text])))
                self._table.setItem(index, column, item)
        self._table.blockSignals(False)
        fit_rows(self._table, 10)

    def tick(self, solute: tuple[str, ...]) -> None:
        """Show `solute` as ticked, without signalling it."""
        self._table.blockSignals(True)
        for box in self._boxes():
            on = box.text() in solute
            box.setCheckState(Qt.CheckState.Checked if on else Qt.CheckState.Unchecked)
        self._table.blockSignals(False)

    def _boxes(self) -> list[Any]:
        return [self._table.item(index, 0) for index in range(self._table.rowCount())]

    def _on_tick(self, changed: QTableWidgetItem) -> None:
        assert self._ions is not None
        implied = self._ions._solute_species([changed.text()], True)[0]
        on = changed.checkState() == Qt.CheckState.Checked
        self.ticked.emit(
            tuple(
                box.text()
                for box in self._boxes()
                if (on if box.text() in implied else box.checkState() == Qt.CheckState.Checked)
            )
        )

    def _on_press(self, index: int, _: int) -> None:
        self._state_at_press = self._boxes()[index].checkState()

    def _on_click(self, index: int, _: int) -> None:
        """Let the whole row be a target, and not only the small box."""
        box = self._boxes()[index]
        if box.checkState() == self._state_at_press:
            on = box.checkState() == Qt.CheckState.Checked
            box.setCheckState(Qt.CheckState.Unchecked if on else Qt.CheckState.Checked)
