"""The AlMgZn alloy, by a simulated stand-in, and its twins: the estimator against the MSA."""

import numpy as np
from matplotlib.figure import Figure

import napari_ripley as nr
from reproduce import shortcuts
from reproduce.run import SYMBOLS, TARGETS, Run, table

SIDES = (34.89, 40.32, 36.09)
N_ATOMS = 1_185_847
ALUMINIUM = 60.2
PUBLISHED = {
    "weighted_radius": (1.834, 1.736, 2.013),
    "cluster_concentration": (0.212, 0.171, 0.255),
}
D_MAX = np.array([1.3, 1.5, 1.7, 1.9])
N_MIN = (5, 10)


def _stand_in() -> nr.Simulation:
    """The alloy's size, density and composition, with the clusters that the paper found in it."""
    intensity = N_ATOMS / np.prod(SIDES)
    return nr.simulate(
        mean_radius=4.5 / np.cbrt(intensity / 1.029),
        size=SIDES,
        host="fcc",
        density=ALUMINIUM,
        detection_efficiency=intensity / ALUMINIUM,
        position_noise=0.05,
    )


def _twin(index: int) -> np.ndarray:
    """The metrics, then R_w and rho1 by the general model and at each point of the MSA's sweep."""
    sim = nr.simulate(position_blur=0, seed=index)
    general = nr.estimate(sim.pattern, "general-1", workers=1).table.set_index("quantity").value
    sweep = nr.msa_sweep(sim.pattern, D_MAX, N_MIN, workers=1).table.sort_values(["n_min", "d_max"])
    return np.r_[
        shortcuts.metrics(sim.pattern, sim.truth["weighted_radius"]),
        general.reindex(TARGETS[:2]),
        sweep[list(TARGETS[:2])].to_numpy(float).ravel(),
    ]


def _specimen(run: Run, ax) -> str:
    sim, options = _stand_in(), {"workers": run.workers, "progress": run.progress}
    estimates = {name: nr.estimate(sim.pattern, name, **options) for name in ("paper", "general-1")}
    check = nr.check_model(estimates["paper"], run.scale.twins, **options)
    check.plot(ax).set_title(f"Model check of the stand-in: p = {check.p_value:.2g}")
    scale = float(np.cbrt(sim.pattern.intensity / 1.029))
    lines = [["scale factor", 2.832, scale, "", ""]]
    for symbol, (name, (value, low, high)) in zip(SYMBOLS, PUBLISHED.items(), strict=False):
        ours = (getattr(found, name) for found in estimates.values())
        lines.append([symbol, f"{value} [{low}, {high}]", *ours, sim.truth[name]])
    header = [
        "90% intervals, nm",
        "paper, measured alloy",
        "ours, paper",
        "ours, general-1",
        "truth",
    ]
    return (
        f"A simulated stand-in of {len(sim.pattern):,} atoms.\n\n{table(header, lines)}\n\n"
        f"Its model check among {check.n_twins} twins gives p = {check.p_value:.2g}."
    )


def study(run: Run) -> str:
    shortcuts.prepare()
    figure = Figure((13, 4), layout="constrained")
    *panels, check = figure.subplots(1, 3)
    text, rows = _specimen(run, check), run.rows("twins", _twin, run.scale.twins)
    by_model = {"paper": shortcuts.regress("paper", rows[:, :5])[:, :2], "general-1": rows[:, 5:7]}
    by_msa = np.nanmean(rows[:, 7:], axis=0).reshape(len(N_MIN), len(D_MAX), 2)
    lines = []
    for column, (ax, truth) in enumerate(zip(panels, (5.192, 0.212), strict=True)):
        ax.plot(D_MAX, by_msa[:, :, column].T, "o-", label=[f"MSA, N_min {n}" for n in N_MIN])
        cells = []
        for (name, values), color in zip(by_model.items(), ("0.3", "C4"), strict=True):
            low, high = np.nanquantile(values[:, column], [0.05, 0.95])
            ax.axhspan(low, high, color=color, alpha=0.3, lw=0, label=f"{name}, 90% of twins")
            cells.append(f"{np.nanmean(values[:, column]):.4g} [{low:.4g}, {high:.4g}]")
        ax.axhline(truth, color="r", ls="--", label="truth")
        ax.set(xlabel="d_max", ylabel=SYMBOLS[column])
        span = f"{by_msa[:, :, column].min():.3g} to {by_msa[:, :, column].max():.3g}"
        lines.append([SYMBOLS[column], truth, *cells, span, float(by_msa[1, 2, column])])
    ax.legend()
    run.save(figure, "alloy")
    header = [f"{len(rows)} twins", "truth", "paper", "general-1", "MSA sweep", "MSA at 1.7 and 10"]
    return f"{text}\n\n{table(header, lines)}"
