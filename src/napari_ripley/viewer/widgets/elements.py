"""The Elements widget."""

from functools import partial
from typing import Any

import pandas as pd
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidgetItem

from napari_ripley.analysis.choice import choose_solute, take_group
from napari_ripley.base.wording import figure, joined, length
from napari_ripley.statistics.correlations import Correlations, correlations, p_text
from napari_ripley.statistics.elements.groups import Group
from napari_ripley.statistics.elements.plots import cell_colours, cell_text
from napari_ripley.viewer.widgets.controls import Button, Holder, Text, reveal
from napari_ripley.viewer.widgets.plot_box import PlotBox
from napari_ripley.viewer.widgets.remaking import restart, start_choosing
from napari_ripley.viewer.widgets.result_panel import ResultPanel
from napari_ripley.viewer.widgets.table import fit_rows
from napari_ripley.viewer.widgets.tick_table import tick_table

_MOST_OFFERED = 4
_MOST_FITTED = 11
"""More columns than this are too narrow for their numbers, so the matrix scrolls."""


class ElementsWidget(ResultPanel):
    """Show all pairs of elements, and offer the groups that gather together as the solute."""

    TAB = "Elements"
    SHOWS = ("correlations",)
    CHOOSES_SOLUTE = True

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(
            napari_viewer,
            "Test all pairs",
            "Count the pairs of all elements. With no solute ticked, this also sets features aside "
            "and ticks the strongest group. Analyse does that by itself.",
        )
        self._offers: list[Button] = [
            self.button(
                f"group_{place + 1}", "", "Make this group the solute.", partial(self._take, place)
            )
            for place in range(_MOST_OFFERED)
        ]
        self._legend = Text("legend")
        self._matrix = tick_table("pairs", "Click a pair to plot its radial distribution.")
        self._matrix.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectItems)
        self._matrix.verticalHeader().show()
        self._matrix.horizontalHeader().setStretchLastSection(False)
        self._matrix.horizontalHeader().setMinimumSectionSize(20)
        self._matrix.setStyleSheet("QTableView::item { padding: 0 } QTableView { font-size: 8pt }")
        self._matrix.currentCellChanged.connect(self._on_cell)
        self._matrix_box = Holder(self._matrix)
        self._plots = PlotBox(
            self, "Above the band, the pair is more common than by chance.", height=200
        )
        self.lay_out(
            Text("purpose", "Which elements gather together?"),
            self._run,
            self._hint,
            self._finding,
            *self._offers,
            self._legend,
            self._matrix_box,
            self._plots,
            self._notes,
        )

    @property
    def _found(self) -> Any:
        return self.study.results.get("correlations")

    def refresh(self) -> None:
        super().refresh()
        found = self._found
        groups = found._groups if found else ()
        for place, button in enumerate(self._offers):
            reveal(button, place < len(groups))
            if place < len(groups):
                self._offer(button, groups[place])
        if not self.is_new("correlations", found):
            return
        reveal(self._matrix_box, found is not None)
        self._finding.say(found and f"{found._finding()}.")
        self._notes.say(found.notes if found else ())
        self._legend.say(
            found
            and f"Pairs within {length(found.pairs['r'].iloc[0])} nm, over those at random. Grey "
            "may be chance. Click a pair."
        )
        self._plots.offer({})
        if found is not None:
            self._fill(found)

    def _offer(self, button: Button, group: Group) -> None:
        study = self.study
        names = joined([name[:12] for name in group.elements]).replace("&", "&&")
        if study.ions is None:
            button.text = names
            button.needs("These data come with their solute marked.")
        elif set(self._species_of(group)) == set(study.solute):
            button.text = f"The solute is {names}"
            button.needs("This group is ticked in Load.")
        else:
            button.text = f"Take {names} as the solute"
            button.needs(self.waiting())

    def _species_of(self, group: Group) -> tuple[str, ...]:
        assert self.study.ions is not None
        return tuple(self.study.ions._solute_species(group.elements, molecular=True)[0])

    def _fill(self, found: Correlations) -> None:
        names = found._elements
        matrix = self._matrix
        matrix.blockSignals(True)
        matrix.clear()
        matrix.setRowCount(len(names))
        matrix.setColumnCount(len(names))
        matrix.setHorizontalHeaderLabels([name[:8] for name in names])
        matrix.setVerticalHeaderLabels([name[:8] for name in names])
        cells = zip(found.pairs.itertuples(), cell_colours(found.pairs), strict=True)
        for place, (pair, colour) in enumerate(cells):
            matrix.setItem(*divmod(place, len(names)), _cell(pair, colour))
        matrix.blockSignals(False)
        fits = len(names) <= _MOST_FITTED
        modes = QHeaderView.ResizeMode
        matrix.horizontalHeader().setSectionResizeMode(
            modes.Stretch if fits else modes.ResizeToContents
        )
        fit_rows(matrix, _MOST_FITTED, spare=0 if fits else 16)
        first = found.groups[0] if found.groups else names[:2][-1:]
        matrix.setCurrentCell(names.index(first[0]), names.index(first[-1]))

    def _on_cell(self, row: int, column: int, *_: int) -> None:
        if (found := self._found) is None or min(row, column) < 0:
            return
        center, neighbour = found._elements[row], found._elements[column]
        title = f"{neighbour} around {center}"
        plots = {title: found._pair_plot(center, neighbour), "All pairs": self.plots()["All pairs"]}
        self._plots.offer(plots, title)

    def run(self) -> None:
        self.session.reread_layer()
        if self.study.needs_choice:
            start_choosing(self, "Counting pairs", choose_solute)
            return
        chose = self._found is not None and self._found._chose_solute
        self.compute("Counting pairs", partial(correlations, chose_solute=chose))

    def _take(self, place: int) -> None:
        group = self._found._groups[place]
        earlier = self.dataset.recall(self.study.with_solute(self._species_of(group)))
        if earlier.results:
            restart(self, self.dataset, earlier)
            return
        work = partial(take_group, group=group.elements)
        start_choosing(self, "Marking the solute", work, selection_p_value=group.p_value)


def _cell(pair: Any, colour: Any) -> QTableWidgetItem:
    item = QTableWidgetItem(cell_text(pair.ratio))
    item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
    item.setBackground(QColor.fromRgbF(*colour))
    item.setForeground(QColor("black"))
    if pd.notna(pair.ratio):
        item.setToolTip(
            f"{figure(pair.ratio)} times as common as at random, {p_text(pair.p_value)}"
        )
    return item
