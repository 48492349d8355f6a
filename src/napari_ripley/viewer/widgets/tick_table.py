"""A table whose rows each have a tick box and a colour."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from psygnal import Signal
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import QAbstractItemView, QTableWidget, QTableWidgetItem

from napari_ripley.viewer.widgets.controls import Column
from napari_ripley.viewer.widgets.table import fit_rows, styled


def tick_table(name: str, tooltip: str) -> Any:
    table = QTableWidget()
    styled(table, name, tooltip)
    # napari's own box for items is all but invisible in the dark theme.
    table.setStyleSheet("QTableView::indicator:unchecked { border: 1px solid gray }")
    table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
    return table


def swatch(colour: QColor) -> QIcon:
    square = QPixmap(10, 10)
    square.fill(colour)
    return QIcon(square)


class TickTable(Column):
    ticked = Signal(list)
    selection_changed = Signal()

    def __init__(self, name: str, tooltip: str) -> None:
        super().__init__()
        self._table = tick_table(name, tooltip)
        self._table.itemChanged.connect(self._on_tick)
        self._table.itemSelectionChanged.connect(self._on_selection)
        self.native.layout().addWidget(self._table)

    @property
    def selected(self) -> Any:
        """The place of the selected row, or None."""
        rows = self._table.selectionModel().selectedRows()
        return rows[0].row() if rows else None

    def fill(self, cells: pd.DataFrame, ticks: Sequence[bool], colours: Sequence[str]) -> None:
        self._table.blockSignals(True)
        self._table.setRowCount(len(cells))
        self._table.setColumnCount(len(cells.columns))
        self._table.setHorizontalHeaderLabels(list(cells.columns))
        for index, texts in enumerate(cells.itertuples(index=False)):
            for column, text in enumerate(texts):
                # An item may be in the middle of its own signal, so it is changed, not replaced.
                if self._table.item(index, column) is None:
                    self._table.setItem(index, column, QTableWidgetItem())
                self._table.item(index, column).setText(text)
            box = self._table.item(index, 0)
            box.setCheckState(Qt.CheckState.Checked if ticks[index] else Qt.CheckState.Unchecked)
            box.setIcon(swatch(QColor(colours[index])))
        self._table.blockSignals(False)
        fit_rows(self._table, 8, spare=16)

    def _on_tick(self, _: Any) -> None:
        boxes = (self._table.item(index, 0) for index in range(self._table.rowCount()))
        self.ticked.emit([box.checkState() == Qt.CheckState.Checked for box in boxes])

    def _on_selection(self) -> None:
        self.selection_changed.emit()
