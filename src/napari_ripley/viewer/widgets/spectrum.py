"""The mass spectrum: the wheel zooms it, and a drag across a peak proposes a range."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from psygnal import Signal

from napari_ripley.base.plots import Plot
from napari_ripley.data.ions import Ions
from napari_ripley.data.peaks import Suggestion, suggest
from napari_ripley.report.plots import plot_spectrum, ranged_span, spectrum_table
from napari_ripley.viewer.widgets.controls import push_button
from napari_ripley.viewer.widgets.panel import Panel
from napari_ripley.viewer.widgets.plot_box import PlotBox

_HEIGHT = 190
_ZOOM_STEP = 1.5
_LEAST_DRAG_PIXELS = 3
_FEWEST_BINS = 10


class SpectrumBox(PlotBox):
    dragged = Signal(float, float, list)

    def __init__(self, panel: Panel) -> None:
        super().__init__(
            panel,
            "Scroll to zoom, and double-click to see it all. Drag across a peak to range it.",
            height=_HEIGHT,
            advice="Drag across a peak to range it.",
        )
        self.enlarge = push_button("enlarge", "Enlarge", "Open the spectrum in a large window.")
        self._line.insert(len(self._line) - 1, self.enlarge)
        self._spectrum: tuple[Ions, pd.DataFrame] | None = None
        self._limits: tuple[float, float] | None = None
        self._counting = panel.add_job_bar()
        self._press: Any = None
        self._span: Any = None
        self.canvas.takes_wheel = True
        self.canvas.mpl_connect("scroll_event", self._on_scroll)
        self.canvas.mpl_connect("button_press_event", self._on_press)
        self.canvas.mpl_connect("motion_notify_event", self._on_move)
        self.canvas.mpl_connect("button_release_event", self._on_release)

    def fill(self, ions: Ions | None, *, keep_zoom: bool) -> None:
        self._counting.stop()
        if ions is None or ions.mass_to_charge is None:
            self.offer({})
            return
        if not keep_zoom:
            self._limits = ranged_span(ions)
            self.offer({})
        self._counting.start(
            "Counting the spectrum", lambda _: spectrum_table(ions), partial(self._show, ions)
        )

    def set_large(self, is_large: bool) -> None:
        self.enlarge.text = "Close" if is_large else "Enlarge"
        self.native.layout().setStretch(1, 1)
        self.canvas.setMaximumHeight(10_000 if is_large else _HEIGHT)

    def _show(self, ions: Ions, table: pd.DataFrame) -> None:
        self._spectrum = ions, table
        self.offer({"Spectrum": Plot(partial(self._draw, ions, table), lambda: table)})

    def _suggestions(self, low: float, high: float) -> list[Suggestion]:
        assert self._spectrum is not None
        ions, table = self._spectrum
        known = {element for each in ions.ranges for element, _ in each.atoms or ()}
        return suggest(
            low, high, table["mass_to_charge"].to_numpy(), table["count"].to_numpy(), sorted(known)
        )

    def _draw(self, ions: Ions, table: pd.DataFrame, ax: Axes) -> None:
        if self._limits is not None:
            first, last = table["mass_to_charge"].searchsorted(self._limits)
            first = min(first, len(table) - _FEWEST_BINS)
            table = table[max(first, 0) : max(last + 1, first + _FEWEST_BINS)]
        plot_spectrum(ions, table, ax)

    def _on_scroll(self, event: Any) -> None:
        if event.inaxes is not None:
            ends = np.array(event.inaxes.get_xlim()) - event.xdata
            low, high = event.xdata + ends / _ZOOM_STEP**event.step
            self._zoom((low, high))

    def _zoom(self, limits: tuple[float, float] | None) -> None:
        self._limits = limits
        self.canvas.set_plot(self.canvas.plot)

    def _on_press(self, event: Any) -> None:
        if event.dblclick:
            self._zoom(None)
        elif event.inaxes is not None:
            self._press = event

    def _on_move(self, event: Any) -> None:
        if self._press is None or event.inaxes is not self._press.inaxes:
            return
        if self._span is not None and self._span.axes is event.inaxes:
            self._span.remove()
        self._span = event.inaxes.axvspan(self._press.xdata, event.xdata, color="C1", alpha=0.4)
        self.canvas.draw_idle()

    def _on_release(self, event: Any) -> None:
        press = self._press
        self._press = None
        if press is not None and abs(event.x - press.x) >= _LEAST_DRAG_PIXELS:
            end = press.inaxes.transData.inverted().transform((event.x, event.y))[0]
            low, high = sorted((float(press.xdata), float(end)))
            self.dragged.emit(low, high, self._suggestions(low, high))
