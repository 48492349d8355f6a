"""The Survey widget."""

from typing import Any

from napari_ripley.analysis.analysis import Analysis
from napari_ripley.analysis.steps import in_steps
from napari_ripley.running.parallel import run_cancellable
from napari_ripley.surveying.plots import feature_color
from napari_ripley.surveying.result import HEADINGS, Survey, set_aside
from napari_ripley.surveying.survey import survey
from napari_ripley.viewer.display import present
from napari_ripley.viewer.widgets.controls import Text, reveal, row
from napari_ripley.viewer.widgets.dialogs import ask_to_discard
from napari_ripley.viewer.widgets.plot_box import PlotBox
from napari_ripley.viewer.widgets.profiling import followed, profile_feature
from napari_ripley.viewer.widgets.result_panel import ResultPanel
from napari_ripley.viewer.widgets.settings import options_of
from napari_ripley.viewer.widgets.table import cell_text
from napari_ripley.viewer.widgets.tick_table import TickTable


class SurveyWidget(ResultPanel):
    """Find what is not bulk, and choose what is set aside."""

    TAB = "Survey"
    SHOWS = ("survey",)

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(
            napari_viewer, "Survey", "Look for features. Analyse does this first by itself."
        )
        self._alone = self.button(
            "analyse_alone",
            "Analyse alone",
            "Run the analyses on the selected feature, in place of the bulk.",
            self._analyse_alone,
        )
        self._back = self.button(
            "back_to_bulk", "Back to the bulk", "Analyse the bulk again.", self._back_to_bulk
        )
        self._profile = self.button(
            "profile_feature",
            "Profile",
            "Measure across the selected boundary or line, following its curve.",
            lambda: profile_feature(self, self._table.selected + 1),
        )
        self._table = TickTable(
            "features",
            "Ticked features are set aside. Untick one to put it back into the bulk. Shares "
            "include the margins; sizes do not.",
            rows=8,
        )
        self._table.toggled.connect(self._on_tick)
        self._table.selection_changed.connect(self.refresh)
        self._parts = row(self._profile, self._alone, self._back)
        self._plots = PlotBox(self, "Each feature's ions, with its margin.", height=260)
        self.lay_out(
            Text("purpose", "Which boundaries, lines, second phases, caps and poles are there?"),
            self._run,
            self._hint,
            self._finding,
            self._table,
            self._parts,
            self._plots,
            self._notes,
        )

    def refresh(self) -> None:
        super().refresh()
        study = self.study
        found = study.results.get("survey")
        unselected = "Select a feature in the table." if self._table.selected is None else None
        self._alone.needs(self.missing() or unselected)
        is_followed = not unselected and self._table.selected + 1 in followed(self)
        self._profile.needs(
            self.missing() or (None if is_followed else "Select a boundary or a line.")
        )
        self._back.needs(self.missing() or (None if study.part != 0 else "This is the bulk."))
        self._table.enabled = not self.jobs.busy
        has_features = found is not None and len(found.table) > 0
        advice = "Untick a feature to put it back, then press Analyse." if has_features else None
        self._hint.say(self.missing_data() or advice)
        if not self.is_new("survey", found):
            return
        reveal(self._table, has_features)
        reveal(self._parts, has_features)
        self._finding.say(found and f"{found._finding()}.")
        self._notes.say(found.notes if found else ())
        self._plots.offer(self.plots())
        if found is not None and has_features:
            self._fill(found)

    def _fill(self, found: Survey) -> None:
        table = found.table
        shown = found._shown().map(cell_text)
        shown["feature"] += " " + shown.pop("kind")
        self._table.fill(
            shown.rename(columns=HEADINGS | {"feature": "Set aside"}),
            [feature_color(number) for number in table["feature"]],
        )
        self._table.tick(table["set_aside"].tolist())

    def run(self) -> None:
        study = self.study
        loss = "If the survey sets anything aside, the results so far are discarded."
        is_measured = any(each._is_measurement for each in study.results.values())
        if is_measured and not ask_to_discard(self, loss):
            return
        self.compute(
            "Surveying", lambda _, progress: survey(study.build_pattern(), progress=progress)
        )

    def _on_tick(self) -> None:
        found = self.study.results["survey"]
        keep = tuple(number for number, ticked in enumerate(self._table.ticks, 1) if not ticked)
        if (earlier := self.study.survey_keeping(keep)) is not None:
            present(self.session, self.dataset, earlier)
            return
        self.compute(
            "Setting features aside",
            lambda _, progress: run_cancellable(
                lambda: set_aside(found.pattern, found._features, keep), progress, "Surveying"
            ),
        )

    def _analyse_alone(self) -> None:
        found = self.study.results["survey"]
        number = self._table.selected + 1
        options = options_of(self.session, self.study)
        self.compute(
            "Analysing",
            lambda _, progress: in_steps(
                Analysis(found.feature(number)), options, survey=False, progress=progress
            ),
        )

    def _back_to_bulk(self) -> None:
        present(self.session, self.dataset, self.study.results["survey"])
