"""The paper's tables of RMSEP and of principal components, and its error percentiles."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import napari_ripley as nr
from reproduce import shortcuts
from reproduce.run import SYMBOLS, TARGETS, Run, table

PUBLISHED = {
    "varied": {
        "glm": (0.4678, 0.0875, 0.00549),
        "brnn": (0.4142, 0.0559, 0.00372),
        "forest": (0.4272, 0.0569, 0.00381),
        "variance": (0.8058, 0.1689, 0.0200, 0.0037, 0.0016),
        "percentile": (11.0, 18.0, 0.007),
    },
    "uniform": {
        "glm": (0.1359, 0.0630, 0.00347),
        "brnn": (0.0781, 0.0269, 0.00183),
        "forest": (0.0862, 0.0280, 0.00184),
        "variance": (0.8193, 0.1533, 0.0245, 0.0019, 0.0010),
        "percentile": (3.0, 9.0, 0.003),
    },
}
REGRESSORS = ("glm", "brnn", "forest")
_WITHIN = "90% within (%, %, absolute)"
_MOST_BLUR = {"varied": 0.5, "uniform": 0.0}


def _simulate(radii: str, index: int) -> nr.Simulation:
    rng = np.random.default_rng([index, 7])
    return nr.simulate(
        mean_radius=rng.uniform(2, 6.5),
        cluster_concentration=rng.uniform(0.2, 1),
        background_concentration=rng.uniform(0, 0.03),
        radius_blur=rng.uniform(0, _MOST_BLUR[radii]),
        position_blur=rng.uniform(0, 0.2),
        seed=10**6 + index,
    )


def _test_row(radii: str, general: bool, index: int) -> np.ndarray:
    """The three true values, the five metrics, and perhaps the general model's features."""
    sim = _simulate(radii, index)
    truth = [sim.truth[name] for name in TARGETS]
    descriptors = shortcuts.descriptors(sim.pattern) if general else []
    return np.r_[truth, shortcuts.metrics(sim.pattern, truth[0]), descriptors]


def _test_set(run: Run, radii: str, indices: range, general: bool = False) -> np.ndarray:
    shortcuts.prepare()
    rows = run.rows(
        f"test-{radii}-{indices.start}",
        lambda i: _test_row(radii, general, indices[i]),
        len(indices),
    )
    return rows[np.isfinite(rows[:, :8]).all(axis=1)]


def _trained(run: Run, radii: str, regressor: str, count: int) -> Path:
    path = run.folder / f"{radii}-{regressor}-{count}.npz"
    if not path.exists():
        nr.train(
            path,
            kind="paper",
            n_patterns=count,
            ranges={"radius_blur": (0, _MOST_BLUR[radii])},
            regressor=regressor,
            parts=run.folder / "parts",
            workers=run.workers,
            progress=run.progress,
        )
    return path


def _rmse(guesses: np.ndarray, truth: np.ndarray) -> list[float]:
    return np.sqrt(np.nanmean((guesses - truth) ** 2, axis=0)).tolist()


def _errors(guesses: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """In percent, but absolute for the background, which can be zero."""
    errors = np.abs(guesses - truth)
    errors[:, :2] *= 100 / truth[:, :2]
    return errors


def _compare(run: Run, radii: str, n_training: int, rows: np.ndarray) -> str:
    truth, published = rows[:, :3], PUBLISHED[radii]
    models = {name: _trained(run, radii, name, n_training) for name in REGRESSORS}
    guesses = {name: shortcuts.regress(path, rows[:, 3:8]) for name, path in models.items()}
    figures = {f"RMSEP, {name}": (published[name], _rmse(guesses[name], truth)) for name in guesses}
    figures[f"{_WITHIN}, brnn"] = (published["percentile"], _ninetieth(guesses["brnn"], truth))
    lines = [[name, *np.transpose(pair).ravel().tolist()] for name, pair in figures.items()]
    header = ["", *(f"{symbol}, {whose}" for symbol in SYMBOLS for whose in ("paper", "ours"))]
    variances = [
        ["paper", *published["variance"]],
        ["ours", *(round(share, 4) for share in shortcuts.explained_variance(models["brnn"]))],
    ]
    return "\n\n".join(
        [
            f"Trained on {n_training:,} patterns; tested on the {len(rows):,} that have all five "
            "metrics.",
            table(header, lines),
            table(["share of variance", *(f"PC{k}" for k in range(1, 6))], variances),
        ]
    )


def _ninetieth(guesses: np.ndarray, truth: np.ndarray) -> list[float]:
    return np.nanquantile(_errors(guesses, truth), 0.9, axis=0).tolist()


def _plot(run: Run, radii: str, truth: np.ndarray, guesses: dict[str, np.ndarray]) -> None:
    figure = Figure((11, 6.2), layout="constrained")
    for column, (above, below) in enumerate(figure.subplots(2, 3).T):
        errors = _errors(guesses["brnn"], truth)[:, column]
        percentile = 100 * errors.argsort().argsort() / len(errors)
        dots = above.scatter(truth[:, column], guesses["brnn"][:, column], 1, percentile)
        above.set(xlabel=f"true {SYMBOLS[column]}", ylabel="estimate (brnn)")
        for name, values in guesses.items():
            ranks = np.linspace(0, 99, 199)
            below.plot(
                ranks, np.nanpercentile(_errors(values, truth)[:, column], ranks), label=name
            )
        below.plot(90, PUBLISHED[radii]["percentile"][column], "k+", ms=10, label="paper")
        below.set(xlabel="percentile", ylabel="error (%)" if column < 2 else "absolute error")
    figure.colorbar(dots, ax=above, label="percentile of the error")
    below.legend()
    run.save(figure, f"errors-{radii}")


def varied_radii(run: Run) -> str:
    scale = run.scale
    both = _test_set(run, "varied", range(scale.general_testing), general=True)
    rest = _test_set(run, "varied", range(scale.general_testing, scale.testing))
    text = _compare(run, "varied", scale.training, np.vstack([both[:, :8], rest]))
    truth, model = both[:, :3], _trained(run, "varied", "brnn", scale.training)
    intervals = {
        "brnn": shortcuts.paper_intervals(model, both[:, 3:8]),
        "general-1": shortcuts.general_intervals(both[:, 8:]),
    }
    values = {
        "brnn": shortcuts.regress(model, both[:, 3:8]),
        "general-1": intervals["general-1"][..., 0],
    }
    _plot(run, "varied", truth, values)
    lines = []
    for name, found in intervals.items():
        value, low, high = found.transpose(2, 0, 1)
        answered = np.isfinite(value[:, 0])
        covered = ((low <= truth) & (truth <= high))[answered].mean(axis=0)
        lines += [
            [f"RMSEP, {name}, which refuses {1 - answered.mean():.1%}", *_rmse(value, truth)],
            [f"{_WITHIN}, {name}", *_ninetieth(value, truth)],
            [f"coverage of 90% intervals, {name}", *covered.tolist()],
        ]
    gaps = run.rows("shortcut", _shortcut_gap, min(run.scale.repeats, 10))
    return "\n\n".join(
        [
            text,
            table([f"both models on the first {len(both):,}", *SYMBOLS], lines),
            f"On {len(gaps)} patterns, sharing one set of relabelings moves R_w from what "
            f"`nr.estimate` gives by {np.nanmedian(gaps):.2%} in the median.",
        ]
    )


def _shortcut_gap(index: int) -> float:
    sim = _simulate("varied", index)
    public = nr.estimate(sim.pattern, "paper", workers=1).weighted_radius
    metrics = shortcuts.metrics(sim.pattern, sim.truth["weighted_radius"])
    quick = shortcuts.regress("paper", metrics[None])[0, 0]
    return abs(quick / public.value - 1) if public else np.nan


def uniform_radii(run: Run) -> str:
    rows, sizes = (
        _test_set(run, "uniform", range(run.scale.uniform_testing)),
        run.scale.uniform_training,
    )
    text = _compare(run, "uniform", sizes[-1], rows)
    models = {size: _trained(run, "uniform", "brnn", size) for size in sizes}
    _plot(run, "uniform", rows[:, :3], {"brnn": shortcuts.regress(models[sizes[-1]], rows[:, 3:8])})
    curve = [
        [f"{size:,}", *_rmse(shortcuts.regress(model, rows[:, 3:8]), rows[:, :3])]
        for size, model in models.items()
    ]
    return f"{text}\n\n{table(['RMSEP of brnn by training patterns', *SYMBOLS], curve)}"
