"""The Survey widget."""

from typing import Any

from napari_ripley.analysis.analysis import Analysis
from napari_ripley.analysis.steps import in_steps
from napari_ripley.interfaces.profiles import FOLLOWED
from napari_ripley.running.parallel import run_cancellable
from napari_ripley.surveying.plots import feature_color
from napari_ripley.surveying.result import HEADINGS, Survey, set_aside
from napari_ripley.surveying.survey import survey
from napari_ripley.viewer.display import present
from napari_ripley.viewer.widgets.controls import Notes, Text, reveal, row
from napari_ripley.viewer.widgets.panel import Panel
from napari_ripley.viewer.widgets.plot_box import PlotBox
from napari_ripley.viewer.widgets.profiling import profile_feature
from napari_ripley.viewer.widgets.settings import options_of
from napari_ripley.viewer.widgets.table import cell_text
from napari_ripley.viewer.widgets.tick_table import TickTable


class SurveyWidget(Panel):
    """Find what is not bulk, and choose what is set aside."""

    TAB = "Survey"
    SHOWS = ("survey",)

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._run = self.button(
            "run", "Survey", "Look for features. Analyse does this first by itself.", self._survey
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
        self._hint = Text("hint")
        self._finding = Text("finding", bold=True)
        self._table = TickTable(
            "features",
            "Ticked features are set aside. Untick one to put it back into the bulk. Shares "
            "include the margins; sizes do not.",
        )
        self._table.ticked.connect(self._on_tick)
        self._table.selection_changed.connect(self.refresh)
        self._parts = row(self._profile, self._alone, self._back)
        self._plots = PlotBox(self, "Each feature's ions, with its margin.", 260)
        self._notes = Notes()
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
        study = self.study
        found = study.results.get("survey")
        unselected = "Select a feature in the table." if self._table.selected is None else None
        self._run.needs(self.missing())
        self._alone.needs(self.missing() or unselected)
        kinds = () if found is None else found.table["kind"].tolist()
        is_followed = any(i == self._table.selected and k in FOLLOWED for i, k in enumerate(kinds))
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
        self._finding.say(found and f"{found._finding().removeprefix('Survey: ').capitalize()}.")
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
            table["set_aside"].tolist(),
            [feature_color(number) for number in table["feature"]],
        )

    def _survey(self) -> None:
        study = self.study
        self.compute(
            "Surveying", lambda _, progress: survey(study.build_pattern(), progress=progress)
        )

    def _on_tick(self, ticks: list[bool]) -> None:
        study, dataset = self.study, self.session.current
        found = study.results["survey"]
        keep = tuple(number for number, ticked in enumerate(ticks, 1) if not ticked)
        assert dataset is not None
        if (earlier := study.survey_keeping(keep)) is not None:
            present(self.session, dataset, earlier)
            return
        self.compute(
            "Setting features aside",
            lambda _, progress: run_cancellable(
                lambda: set_aside(found.pattern, found._features, keep), progress, "Surveying"
            ),
        )

    def _analyse_alone(self) -> None:
        found, number = self.study.results["survey"], self._table.selected + 1
        options = options_of(self.session, self.study)
        self.compute(
            "Analysing",
            lambda _, progress: in_steps(
                Analysis(found.feature(number)), options, survey=False, progress=progress
            ),
        )

    def _back_to_bulk(self) -> None:
        assert self.session.current is not None
        present(self.session, self.session.current, self.study.results["survey"])
