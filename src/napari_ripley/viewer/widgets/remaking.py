"""Give the current dataset other ions or another solute, from any dock."""

from collections.abc import Callable, Sequence
from functools import partial

from napari_ripley.data.ions import Ions
from napari_ripley.running.progress import Progress
from napari_ripley.spatial.cuts import Step
from napari_ripley.viewer.dataset import Dataset, Study
from napari_ripley.viewer.display import present
from napari_ripley.viewer.foreign import LayerDataset
from napari_ripley.viewer.layers import ions_layer
from napari_ripley.viewer.widgets.composition import ALL
from napari_ripley.viewer.widgets.panel import Panel


def remake(
    panel: Panel,
    steps: Sequence[Step],
    on_study: Callable[[Dataset, Study], None],
    ranging: Callable[[Ions, Progress], Ions] | None = None,
) -> None:
    """In a job, range the uncropped ions anew if asked, and take the steps.

    `on_study` gets a study that keeps as much of the solute and the window as still applies.
    """
    dataset = panel.session.current
    assert dataset is not None
    before, old = dataset.uncropped, dataset.study
    current = old.ions
    assert before is not None
    assert current is not None

    def work(progress: Progress) -> tuple[Ions, Study]:
        ions = whole = before if ranging is None else ranging(before, progress)
        if ranging is None and tuple(steps[: len(current.regions)]) == current.regions:
            ions = current
        for step in steps[len(ions.regions) :]:
            ions = ions.crop(step, progress=progress)
        table = ions.composition()
        known = {ALL} if ions.species is None else set(table["species"][table["count"] > 0])
        solute = tuple(name for name in old.solute if name in known)
        window = old.window if old.window and old.window.contains_all(ions.positions) else None
        return whole, Study(ions, solute, old.include_unranged, window)

    def show(result: tuple[Ions, Study]) -> None:
        # Another dock may have changed the ions meanwhile, and its step must not be lost.
        if dataset.study.ions is not current:
            panel.say("Nothing was done, because the ions changed meanwhile.")
            return
        dataset.uncropped, study = result
        on_study(dataset, study)

    panel.start("Choosing the ions" if ranging is None else "Ranging", work, show)


def restart(panel: Panel, dataset: Dataset, study: Study, message: str = "") -> None:
    """Put a study in the place of the dataset's own, and make its pattern in a job."""
    session = panel.session
    panel.jobs.stop()
    study, old = dataset.recall(study), dataset.study
    if old.results and not study.results and not message:
        message = "The earlier results are kept. They return if you take this change back."
    has_other_ions = study.ions is not dataset.study.ions
    session.restart(dataset, study)
    if has_other_ions and not isinstance(dataset, LayerDataset):
        session.put([ions_layer(dataset)])
    if study.solute:
        show = partial(present, session, dataset)
        panel.start("Finding the specimen's shape", study.build_pattern, lambda _: show())
    elif (layer := session.ions_layer(dataset)) is not None:
        layer.visible = True
    if message:
        panel.say(message)
