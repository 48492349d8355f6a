"""A table whose rows each have a tick box and a colour."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from psygnal import Signal
from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import QAbstractItemView, QTableWidget, QTableWidgetItem

from napari_ripley.viewer.widgets.controls import Holder
from napari_ripley.viewer.widgets.table import fit_rows, styled


def tick_table(name: str, tooltip: str) -> Any:
    table = QTableWidget()
    styled(table, name, tooltip)
    # napari's own box for items is all but invisible in the dark theme.
    table.setStyleSheet("QTableView::indicator:unchecked { border: 1px solid gray }")
    table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
    return table


def _swatch(colour: str) -> QIcon:
    square = QPixmap(10, 10)
    square.fill(QColor(colour))
    return QIcon(square)


class TickTable(Holder):
    toggled = Signal()
    selection_changed = Signal()

    def __init__(self, name: str, tooltip: str, *, rows: int, spare: int = 16) -> None:
        self._table = tick_table(name, tooltip)
        super().__init__(self._table)
        self._size = {"most": rows, "spare": spare}
        self._table.itemChanged.connect(self._on_tick)
        self._table.itemSelectionChanged.connect(self._on_selection)

    @property
    def selected(self) -> Any:
        """The place of the selected row, or None."""
        rows = self._table.selectionModel().selectedRows()
        return rows[0].row() if rows else None

    @property
    def ticks(self) -> list[bool]:
        boxes = (self._table.item(index, 0) for index in range(self._table.rowCount()))
        return [box.checkState() == Qt.CheckState.Checked for box in boxes]

    def tick(self, ticks: Sequence[bool]) -> None:
        """Set the boxes, without signalling it."""
        with QSignalBlocker(self._table):
            for index, is_ticked in enumerate(ticks):
                state = Qt.CheckState.Checked if is_ticked else Qt.CheckState.Unchecked
                self._table.item(index, 0).setCheckState(state)

    def fill(self, cells: pd.DataFrame, colours: Sequence[str | None]) -> None:
        with QSignalBlocker(self._table):
            self._table.setRowCount(len(cells))
            self._table.setColumnCount(len(cells.columns))
            self._table.setHorizontalHeaderLabels(list(cells.columns))
            for (index, column), text in np.ndenumerate(cells.to_numpy(object)):
                # An item may be in the middle of its own signal, so it is changed, not replaced.
                if self._table.item(index, column) is None:
                    self._table.setItem(index, column, self._new_item(column))
                self._table.item(index, column).setText(text)
            for index, colour in enumerate(colours):
                self._table.item(index, 0).setIcon(_swatch(colour) if colour else QIcon())
        self.tick([False] * len(cells))  # now, or the column would have no room for the boxes
        fit_rows(self._table, **self._size)

    def _new_item(self, column: int) -> QTableWidgetItem:
        return QTableWidgetItem()

    def _on_tick(self, box: QTableWidgetItem) -> None:
        self.toggled.emit()

    def _on_selection(self) -> None:
        self.selection_changed.emit()
