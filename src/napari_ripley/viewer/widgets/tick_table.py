"""A table whose rows each have a tick box and a colour."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from psygnal import Signal
from qtpy.QtCore import QSignalBlocker, Qt
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import QTableWidget, QTableWidgetItem

from napari_ripley.viewer.widgets.table import TableBox


def _swatch(colour: str) -> QIcon:
    square = QPixmap(10, 10)
    square.fill(QColor(colour))
    return QIcon(square)


class TickTable(TableBox):
    toggled = Signal()

    def __init__(self, name: str, tooltip: str, *, rows: int) -> None:
        super().__init__(QTableWidget(), name, tooltip, rows=rows)
        # napari's own box for items is all but invisible in the dark theme.
        self.view.setStyleSheet("QTableView::indicator:unchecked { border: 1px solid gray }")
        self.view.itemChanged.connect(self._on_tick)

    @property
    def ticks(self) -> list[bool]:
        boxes = (self.view.item(index, 0) for index in range(self.view.rowCount()))
        return [box.checkState() == Qt.CheckState.Checked for box in boxes]

    def tick(self, ticks: Sequence[bool]) -> None:
        """Set the boxes, without signalling it."""
        with QSignalBlocker(self.view):
            for index, is_ticked in enumerate(ticks):
                state = Qt.CheckState.Checked if is_ticked else Qt.CheckState.Unchecked
                self.view.item(index, 0).setCheckState(state)

    def fill(self, cells: pd.DataFrame, colours: Sequence[str | None], *, wide: bool) -> None:
        with QSignalBlocker(self.view):
            self.view.setRowCount(len(cells))
            self.view.setColumnCount(len(cells.columns))
            self.view.setHorizontalHeaderLabels(list(cells.columns))
            for (index, column), text in np.ndenumerate(cells.to_numpy(object)):
                # An item may be in the middle of its own signal, so it is changed, not replaced.
                if self.view.item(index, column) is None:
                    self.view.setItem(index, column, QTableWidgetItem())
                self.view.item(index, column).setText(text)
            for index, colour in enumerate(colours):
                self.view.item(index, 0).setIcon(_swatch(colour) if colour else QIcon())
        self.tick([False] * len(cells))  # now, or the column would have no room for the boxes
        self.fit_rows(wide=wide)

    def _on_tick(self, box: QTableWidgetItem) -> None:
        self.toggled.emit()
