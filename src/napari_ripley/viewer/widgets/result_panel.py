"""What the tabs that run an analysis and show its result share."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

from napari_ripley.base.plots import Plot
from napari_ripley.viewer.widgets.controls import Notes, Text
from napari_ripley.viewer.widgets.panel import Panel
from napari_ripley.viewer.widgets.settings import options_of


class ResultPanel(Panel):
    """`label` and `tooltip` are those of the button that calls `run`."""

    CHOOSES_SOLUTE: ClassVar[bool] = False

    def __init__(self, viewer: Any, label: str, tooltip: str) -> None:
        super().__init__(viewer)
        self._run = self.button("run", label, tooltip, self.run)
        self._hint = Text("hint")
        self._finding = Text("finding", bold=True)
        self._notes = Notes()

    def run(self) -> None:
        raise NotImplementedError

    def refresh(self) -> None:
        self._run.needs(self.missing(can_choose=self.CHOOSES_SOLUTE))
        self._hint.say(self.missing_data(can_choose=self.CHOOSES_SOLUTE))

    def measure(self, step: str, function: Callable[..., Any]) -> None:
        """Run one of the steps of Analyse by itself, with the dataset's settings."""
        arguments = options_of(self.session, self.study, function).of(function)
        self.compute(step, partial(function, **arguments))

    def plots(self) -> dict[str, Plot]:
        """Return the plots of the results that this dock shows."""
        results = self.study.results
        each = (results[name]._plots(results) for name in self.SHOWS if name in results)
        return {title: plot for plots in each for title, plot in plots.items()}
