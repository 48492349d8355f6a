"""A DataFrame as a sortable table."""

from typing import Any

import numpy as np
import pandas as pd
from psygnal import Signal
from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from napari_ripley.base.wording import figure
from napari_ripley.viewer.widgets.controls import Holder, as_tooltip, reveal

_ROW_HEIGHT = 20
_TOP = QModelIndex()


def cell_text(value: Any) -> str:
    if pd.isna(value):
        return "–"
    if isinstance(value, float | np.floating) and abs(float(value)) < 1000:
        return f"{value:.4g}"
    return figure(value) or str(value)


class FrameModel(QAbstractTableModel):
    """Formats only the cells in view, so that a hundred thousand rows cost nothing."""

    def __init__(self, parent: QTableView) -> None:
        super().__init__(parent)
        self.frame = pd.DataFrame()

    def rowCount(self, parent: Any = _TOP) -> int:
        return 0 if parent.isValid() else len(self.frame)

    def columnCount(self, parent: Any = _TOP) -> int:
        return 0 if parent.isValid() else len(self.frame.columns)

    def data(self, index: Any, role: int = Qt.ItemDataRole.DisplayRole) -> Any:
        if role == Qt.ItemDataRole.DisplayRole:
            return cell_text(self.frame.iat[index.row(), index.column()])
        return None

    def headerData(
        self, section: int, orientation: Any, role: int = Qt.ItemDataRole.DisplayRole
    ) -> Any:
        if role == Qt.ItemDataRole.DisplayRole and orientation == Qt.Orientation.Horizontal:
            return str(self.frame.columns[section])
        return None

    def sort(self, column: int, order: Any = Qt.SortOrder.AscendingOrder) -> None:
        if 0 <= column < len(self.frame.columns):
            ascending = order == Qt.SortOrder.AscendingOrder
            name = self.frame.columns[column]
            self.replace(self.frame.sort_values(name, ascending=ascending, kind="stable"))

    def replace(self, frame: pd.DataFrame) -> None:
        self.beginResetModel()
        self.frame = frame
        self.endResetModel()


def styled(view: QTableView, name: str, tooltip: str) -> None:
    """Give a table the compact look that all of ours share."""
    view.setObjectName(name)
    view.setToolTip(as_tooltip(tooltip))
    view.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
    view.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
    view.setWordWrap(False)
    rows: Any = view.verticalHeader()
    rows.hide()
    rows.setMinimumSectionSize(_ROW_HEIGHT)
    rows.setDefaultSectionSize(_ROW_HEIGHT)
    columns: Any = view.horizontalHeader()
    columns.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
    columns.setResizeContentsPrecision(20)
    columns.setStretchLastSection(True)
    columns.setHighlightSections(False)


def fit_rows(view: Any, most: int, spare: int = 0) -> None:
    """Make a table as tall as its rows, up to `most` of them, beyond which it scrolls."""
    view.resizeColumnsToContents()  # Qt would go by the rows that were in view before
    rows = min(view.model().rowCount(), most)
    view.setFixedHeight(
        view.horizontalHeader().sizeHint().height() + rows * _ROW_HEIGHT + 8 + spare
    )


class Table(Holder):
    """A read-only table. A wide one scrolls sideways, and sorts by a click on a heading."""

    selection_changed = Signal()

    def __init__(self, name: str, tooltip: str, *, rows: int = 12, wide: bool = False) -> None:
        self.view: Any = QTableView()
        super().__init__(self.view)
        self._rows = rows
        self._wide = wide
        self.model = FrameModel(self.view)
        self.view.setModel(self.model)
        selection: Any = self.view.selectionModel()
        selection.selectionChanged.connect(self._on_selection)
        styled(self.view, name, tooltip)
        self.view.sortByColumn(-1, Qt.SortOrder.AscendingOrder)
        self.view.setSortingEnabled(wide)

    @property
    def selected(self) -> Any:
        """The frame's index of the selected row, or None."""
        return next(iter(self.all_selected), None)

    @property
    def all_selected(self) -> list[Any]:
        rows = self.view.selectionModel().selectedRows()
        return [self.model.frame.index[row.row()] for row in rows]

    def _on_selection(self, *_: Any) -> None:
        self.selection_changed.emit()

    def fill(self, frame: pd.DataFrame | None) -> None:
        """Show a frame, or for None hide the table."""
        reveal(self, frame is not None)
        self.model.replace(pd.DataFrame() if frame is None else frame)
        header: Any = self.view.horizontalHeader()
        self.model.sort(header.sortIndicatorSection(), header.sortIndicatorOrder())
        fit_rows(self.view, self._rows, spare=16 if self._wide else 0)
