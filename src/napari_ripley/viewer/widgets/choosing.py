"""Jobs that choose the solute from the data, and then tick it."""

from collections.abc import Callable
from functools import partial

from napari_ripley.analysis.analysis import Analysis
from napari_ripley.viewer.dataset import Study
from napari_ripley.viewer.display import present
from napari_ripley.viewer.widgets.panel import BUSY, Panel


def missing_to_choose(panel: Panel) -> str | None:
    """Like `Panel.missing`, for a job that can find the solute by itself."""
    if panel.study.needs_choice:
        return BUSY if panel.jobs.busy else None
    return panel.missing()


def start_choosing(
    panel: Panel, step: str, work: Callable[..., object], selection_p_value: float | None = None
) -> None:
    """Run `work` on the current ions, and start a new study with the solute that it marks."""
    dataset, old = panel.session.current, panel.study
    assert dataset is not None
    job = partial(work, old.ions, include_unranged=old.include_unranged, window=old.window)

    studies = [old]

    def deliver(found: Analysis) -> None:
        if dataset.study is not studies[-1]:
            return
        if dataset.study is old:
            pattern = found.pattern
            new = Study(old.ions, pattern.solute, old.include_unranged, old.window, pattern)
            new.selection_p_value = selection_p_value
            studies.append(new)
            panel._job_study = dataset, new
            panel.session.restart(dataset, new)
        present(panel.session, dataset, found)

    panel.start(step, lambda progress: job(progress=progress), deliver)
    panel._job_study = dataset, old
