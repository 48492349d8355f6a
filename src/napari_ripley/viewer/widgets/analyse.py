"""The Analyse widget: all three analyses at a click, their outcome, and ways to keep it."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QApplication

from napari_ripley.analysis.analysis import Analysis, with_model_check
from napari_ripley.analysis.steps import in_steps
from napari_ripley.base.files import writable_folder
from napari_ripley.data.pattern import Pattern
from napari_ripley.report.page import earlier_report, spare_name, write_report
from napari_ripley.running.progress import Progress, portion
from napari_ripley.storage.archive import SUFFIX
from napari_ripley.viewer.display import present_new
from napari_ripley.viewer.docks import open_dock
from napari_ripley.viewer.widgets.controls import Text, reveal
from napari_ripley.viewer.widgets.dialogs import ask_folder, ask_to_replace
from napari_ripley.viewer.widgets.panel import Panel
from napari_ripley.viewer.widgets.remaking import start_choosing
from napari_ripley.viewer.widgets.settings import options_of

_READY = (
    "Analyse sets boundaries and other features aside, tests the bulk for clustering, estimates "
    "the clusters and finds each one. With no solute ticked, it takes the elements that cluster."
)


class AnalyseWidget(Panel):
    """Take the current dataset through all three analyses, and say the outcome in a sentence."""

    TAB = "Analyse"
    AREA = "bottom"

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._run = self.button("run", "Analyse", _READY, self._analyse)
        self._run.native.setStyleSheet("font-weight: bold; padding: 3px 24px")
        self._keepers = [
            self.button(
                "copy_sentence", "Copy text", "Copy the sentence below.", self._copy_sentence
            ),
            self.button("figure", "Figure…", "Open the tab that exports pictures.", self._figure),
            self.button(
                "report",
                "Report…",
                "Write an HTML report and the tables as CSV into a folder.",
                self._report,
            ),
            self.button(
                "save",
                "Save…",
                "Save the data and all results as one file, which reopens by drag and drop.",
                self._save,
            ),
            self.button(
                "copy_python",
                "Copy as Python",
                "Copy a script that reproduces the current results exactly.",
                self._copy_script,
            ),
        ]
        self._sentence = Text("sentence")
        self._restore = self.button(
            "restore",
            "Undo delete",
            "Bring back the last data with unsaved results.",
            self._undelete,
        )
        self.lay_out(self._sentence, toolbar=[self._run, *self._keepers, self._restore])

    def run(self) -> None:
        self.attempt(self._analyse)

    def heading(self) -> str:
        return "" if self.session.current is None else self.session.current.name

    def refresh(self) -> None:
        study = self.study
        self._run.needs(self.missing(can_choose=True))
        reveal(self._restore, self.session.deleted not in (None, *self.session.datasets()))
        for button in self._keepers:
            button.needs(None if study.results else "Run an analysis first.")
        analysed = any(result._clause(study.results) for result in study.results.values())
        missing = self.missing_data(can_choose=True)
        is_said = analysed or "correlations" in study.results
        self._sentence.say(study.analysis().summary if is_said else missing or _READY)

    def _analyse(self) -> None:
        self.session.reread_layer()
        study = self.study
        options = options_of(self.session, study)
        if study.needs_choice:
            start_choosing(self, "Analysing", partial(in_steps, options=options))
            return
        # An earlier survey stands, with the features that the user has put back.
        survey = "survey" not in study.results
        pairs = study.results.get("correlations")

        def work(pattern: Pattern, progress: Progress) -> Iterator[Analysis]:
            kept = pairs if pairs is not None and pairs.pattern is pattern and not survey else None
            start = Analysis(pattern, correlations=kept)
            return in_steps(start, options, survey=survey, progress=progress)

        self.compute("Analysing", work)

    def _copy_sentence(self) -> None:
        self._copy(self.study.analysis().summary, "text")

    def _copy_script(self) -> None:
        self._copy(self.study.script(), "script")
        if not self.study.is_on_disk:
            self.say("Copied, but these points are in no file. Press Save, then copy again.")

    def _copy(self, text: str, what: str) -> None:
        clipboard: Any = QApplication.clipboard()
        clipboard.setText(text)
        self.say(f"The {what} is on the clipboard.")

    def _figure(self) -> None:
        if self.session.has_window:
            open_dock(self.viewer, "Figure")

    def _report(self) -> None:
        analysis = self.study.analysis()
        saved = self.study.saved
        folder = ask_folder(self, "Choose a folder for the report")
        if folder is None:
            return
        earlier = earlier_report(analysis, folder)
        replace = earlier is None or ask_to_replace(self, earlier)
        if replace is None:
            return
        name = None if replace else spare_name(analysis, folder)

        def work(progress: Progress) -> Path:
            writable_folder(folder)
            checked = with_model_check(analysis, None, portion(progress, 0, 0.8))
            return write_report(checked, folder, name, portion(progress, 0.8, 1), saved)

        self.write(work)

    def _save(self) -> None:
        self.export("Save the analysis", {SUFFIX: "Analysis"}, self.study.save)

    def _undelete(self) -> None:
        dataset = self.session.deleted
        assert dataset is not None
        dataset.drawn = {}
        present_new(self.session, dataset)
