"""How large are the clusters, and how rich?"""

from napari_ripley.base.checks import number
from napari_ripley.base.files import PathLike
from napari_ripley.data.pattern import Pattern, require_pattern
from napari_ripley.estimation.answer import outside
from napari_ripley.estimation.general.apply import read_general
from napari_ripley.estimation.model_file import load_model
from napari_ripley.estimation.paper.apply import read_paper
from napari_ripley.estimation.result import Estimate, Interval
from napari_ripley.running.parallel import Workers, thread_count
from napari_ripley.running.progress import Progress


def estimate(
    pattern: Pattern,
    model: PathLike = "general",
    level: float = 0.9,
    *,
    detection_efficiency: float | None = None,
    workers: Workers = None,
    progress: Progress | None = None,
) -> Estimate:
    """Estimate the size, concentration and number of the clusters, or say why that cannot be done.

    Parameters
    ----------
    model : "general" for any alloy and specimen; "paper" for the paper's model, which knows only
        5.11% solute; or the path of a model made by `train`
    level : the probability with which each interval holds the truth
    detection_efficiency : the share of atoms detected. It turns ions per cluster into atoms, and
        changes nothing else.
    """
    require_pattern(pattern)
    level = number("level", level, 0, 1, ends="()")
    if detection_efficiency is not None:
        detection_efficiency = number("detection_efficiency", detection_efficiency, 0, 1, ends="(]")
    thread_count(workers)  # refuses a bad value even for a model that needs one thread
    trained = load_model(model)
    if pattern.n_solute == len(pattern):
        answer = outside(
            "Every point is solute: with no host ions there is no concentration to measure. Load "
            "the host ions too, or find the clusters with the MSA."
        )
    elif trained.record["kind"] == "general":
        answer = read_general(trained, pattern, level, progress)
    else:
        answer = read_paper(trained, pattern, level, workers, progress)
    values = dict(answer.values)
    if detection_efficiency is not None and "ions_per_cluster" in values:
        value, low, high = (ions / detection_efficiency for ions in values["ions_per_cluster"])
        values["atoms_per_cluster"] = (value, low, high)
    return Estimate(
        pattern,
        str(model),
        level,
        detection_efficiency,
        answer.verdict,
        (*answer.notes, *pattern.notes),
        **{name: Interval(*numbers) for name, numbers in values.items()},
        _blur=answer.blur,
    )
