"""The mass spectrum: the wheel zooms it, and a drag across a peak proposes a range."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from psygnal import Signal

from napari_ripley.analysis.ranging import Fitting
from napari_ripley.base.errors import InputError
from napari_ripley.base.plots import Limits, Plot
from napari_ripley.clustering.clusters import Clusters
from napari_ripley.data.formulas import Atoms
from napari_ripley.data.ions import Ions
from napari_ripley.report.plots import plot_spectrum, ranged_span
from napari_ripley.report.tables import spectrum_table
from napari_ripley.running.progress import Progress
from napari_ripley.spectra.plots import PHASE_SPECTRA, mark_isotopes, spectrum_in_view
from napari_ripley.spectra.result import Spectrum
from napari_ripley.viewer.widgets.controls import push_button
from napari_ripley.viewer.widgets.panel import Panel
from napari_ripley.viewer.widgets.plot_box import PlotBox

_HEIGHT = 190
_ZOOM_STEP = 1.5
_LEAST_DRAG_PIXELS = 3


class SpectrumBox(PlotBox):
    dragged = Signal(float, float, dict)
    fitted = Signal()

    def __init__(self, panel: Panel) -> None:
        super().__init__(
            panel,
            "Scroll to zoom, and double-click to see it all. Drag across a peak to range it.",
            height=_HEIGHT,
            advice="Drag across a peak to range it.",
        )
        self.enlarge = push_button("enlarge", "Enlarge", "Open the spectrum in a large window.")
        self._line.insert(len(self._line) - 1, self.enlarge)
        self.fit: Spectrum | None = None
        self._own: dict[str, Plot] = {}
        self._phases: dict[str, Plot] = {}
        self._marked: Atoms = ()
        self._limits: tuple[float, float] | None = None
        self._counting = panel.add_job_bar()
        self._press: Any = None
        self._span: Any = None
        self.canvas.takes_wheel = True
        self.canvas.mpl_connect("scroll_event", self._on_scroll)
        self.canvas.mpl_connect("button_press_event", self._on_press)
        self.canvas.mpl_connect("motion_notify_event", self._on_move)
        self.canvas.mpl_connect("button_release_event", self._on_release)

    def fill(self, ions: Ions | None, fitting: Fitting, *, keep_zoom: bool) -> None:
        self._counting.stop()
        self.fit = None
        if ions is None or ions.mass_to_charge is None or not keep_zoom:
            self._own = {}
            self.offer({})
        if ions is None or ions.mass_to_charge is None:
            return
        self._limits = self._limits if keep_zoom else ranged_span(ions)

        def work(progress: Progress) -> tuple[Spectrum | None, pd.DataFrame]:
            fit = None
            with suppress(InputError):  # the notes of the ions or of their pattern say why
                fit = fitting.fit(ions, progress)
            return fit, spectrum_table(ions, fit)

        self._counting.start("Fitting the spectrum", work, partial(self._show, ions))

    def offer_phases(self, clusters: Clusters | None) -> None:
        plot = None if clusters is None else clusters._plots({}).get(PHASE_SPECTRA)
        self._phases = {}
        if plot is not None:
            self._phases[PHASE_SPECTRA] = self._zoomable(plot)
        self.offer(self._own and self._own | self._phases)

    def mark(self, atoms: Atoms) -> None:
        """Show where the isotopes of these atoms would lie."""
        if atoms != self._marked:
            self._marked = atoms
            self._redraw()

    def set_large(self, is_large: bool) -> None:
        self.enlarge.text = "Close" if is_large else "Enlarge"
        self.native.layout().setStretch(1, 1)
        self.canvas.setMaximumHeight(10_000 if is_large else _HEIGHT)

    def _show(self, ions: Ions, found: tuple[Spectrum | None, pd.DataFrame]) -> None:
        self.fit, table = found
        plot = Plot.of_table(partial(self._draw, ions, self.fit), partial(spectrum_in_view, table))
        self._own = {"Spectrum": self._zoomable(plot)}
        self.offer(self._own | self._phases)
        self.fitted.emit()

    def _suggestions(self, low: float, high: float) -> dict[str, str]:
        return {} if self.fit is None else self.fit._names_between(low, high)

    def _zoomable(self, plot: Plot) -> Plot:
        def draw(ax: Axes, xlim: Limits | None = None, **choices: Any) -> None:
            plot.draw(ax, xlim=xlim or self._limits, **choices)

        return replace(plot, draw=draw)

    def _draw(self, ions: Ions, fit: Spectrum | None, ax: Axes, table: pd.DataFrame) -> None:
        plot_spectrum(ions, fit, table, ax)
        if self._marked:
            mark_isotopes(ax, self._marked)

    def _on_scroll(self, event: Any) -> None:
        if event.inaxes is not None:
            ends = np.array(event.inaxes.get_xlim()) - event.xdata
            low, high = event.xdata + ends / _ZOOM_STEP**event.step
            self._zoom((low, high))

    def _zoom(self, limits: tuple[float, float] | None) -> None:
        self._limits = limits
        self._panel.session.plot_choices.get(self.choice.value, {}).pop("xlim", None)
        self._redraw()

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
