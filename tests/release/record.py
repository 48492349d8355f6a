"""What a release promises, gathered through its public interface alone.

`python -m release.record FOLDER`, run with tests/ and its parent on the path, writes it down. The
folder of a release is never written again. Two releases called themselves 0.1.0, so the folder of
the second adds its commit.
"""

import inspect
import json
import sys
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import typer
from scipy.spatial import KDTree

import napari_ripley as nr
from benchmarks.spectra import raw_needle
from napari_ripley import cli
from napari_ripley.estimation.general.apply import FEATURE_SETS

MADE_BY_USERS = (
    *("Analysis", "Box", "Cylinder", "Interval", "Ions", "Pattern", "Range", "Slab", "Sphere"),
)
RANGES = [nr.Range(23.5, 24.5, "Mg"), nr.Range(26.5, 27.5, "Al")]
ALLOY_RANGES = [*RANGES, nr.Range(63.5, 64.5, "Zn")]
SHIPPED = ("general", "general-1", "paper")


def specimen():
    """Spheres of radius 3 on a loose grid, from a stream of numbers that NumPy never changes."""
    rng = np.random.RandomState(0)
    points = rng.random_sample((216_000, 3)) * 60
    centres = 15 * np.indices((4, 4, 4)).reshape(3, -1).T + 5 + 5 * rng.random_sample((64, 3))
    own = centres[np.ravel_multi_index((points // 15).astype(int).T, (4, 4, 4))]
    inside = ((points - own) ** 2).sum(axis=1) < 9
    is_solute = rng.random_sample(len(points)) < np.where(inside, 0.8, 0.025)
    return nr.Pattern(points, is_solute, nr.Box(0, 60))


def two_sizes():
    """Spheres of radius 2.5 among 27 of radius 6, which are set aside to measure the small."""
    rng = np.random.RandomState(1)
    points = rng.random_sample((343_000, 3)) * 70
    sites = np.indices((3, 3, 3)).reshape(3, -1).T
    large = (sites + 0.4 + 0.2 * rng.random_sample((27, 3))) * 70 / 3
    small = rng.random_sample((140, 3)) * 70
    chances = np.full(len(points), 0.02)
    for centres, radius, rich in ((small, 2.5, 0.5), (large, 6, 0.7)):
        chances[KDTree(centres).query(points, distance_upper_bound=radius)[0] < radius] = rich
    return nr.Pattern(points, rng.random_sample(len(points)) < chances, nr.Box(0, 70))


def write_alloy(folder):
    """Write Zn-Mg clusters, a boundary and a line to alloy.pos. Return the clusters' simulation."""
    made = nr.simulate(
        size=(38, 38, 52),
        host="poisson",
        placement="random",
        mean_radius=2.3,
        radius_blur=0.1,
        cluster_concentration=0.7,
        background_concentration=0.015,
        solute_fraction=0.045,
    )
    rng = np.random.RandomState(2)
    points = np.round(made.pattern.positions * 256) / 256  # so that git can compress them
    x, y, z = points.T
    on_feature = (np.abs(z - 12 - 0.1 * x) < 1.5) | (np.hypot(y - 14 - 0.25 * x, z - 36) < 2.6)
    is_solute = made.pattern.is_solute | (on_feature & (rng.random_sample(len(x)) < 0.6))
    masses = np.where(is_solute, np.where(rng.random_sample(len(x)) < 0.6, 64, 24), 27)
    np.column_stack([points, masses]).astype(">f4").tofile(folder / "alloy.pos")
    nr.write_ranges(ALLOY_RANGES, folder / "alloy.rrng")
    return made


def every_kind(folder):
    """Return an analysis with every kind of result, from a batch that writes to `folder`/all."""
    made = write_alloy(folder)
    options = (
        "--relabelings 39 --no-check --detection-efficiency 0.5 --proxigram --frequency-test "
        "--profile features --profile slab:19,19,14,0,0,1,20 --bin-width 0.5 --voxel 1.5 --save"
    )
    command = ["analyze", str(folder / "alloy.pos"), *options.split(), "--out", str(folder / "all")]
    assert cli.run(command) == 0
    analysis = nr.load(folder / "all" / "alloy.ripley")
    return replace(
        analysis,
        simulation=replace(made, pattern=analysis.pattern),
        model_check=nr.check_model(analysis.estimate, n_twins=19),
        sweep=nr.msa_sweep(analysis.survey.bulk, [1.3], [10]),
    )


def raw_ions():
    """A needle whose masses have background, tails and overlaps."""
    ions, _ = raw_needle("Cu in steel", 60_000, 0)
    return replace(ions, positions=np.round(ions.positions * 256) / 256)


def small_study():
    needles = {
        name: [nr.simulate(size=24, mean_radius=radius, seed=seed).pattern for seed in seeds]
        for name, radius, seeds in (("1 h", 2, (0, 1)), ("10 h", 2.6, (2, 3)))
    }
    return nr.study(needles)


def contents(analysis):
    """What a saved file holds: the sum of each column of numbers, and each plain number."""
    found = {}
    is_study = isinstance(analysis, nr.Study)
    items = {"study": analysis} if is_study else {"pattern": analysis.pattern, **analysis.results}
    if not is_study and analysis.spectrum is not None:
        items["spectrum"] = analysis.spectrum
    for name, item in items.items():
        for attribute in public_names(item):
            value = getattr(item, attribute)
            if isinstance(value, pd.DataFrame):
                for column, values in value.select_dtypes(["number", "bool"]).items():
                    found[f"{name}.{attribute}.{column}"] = total(values)
            elif isinstance(value, nr.Interval):
                found[f"{name}.{attribute}"] = total([value.value, value.low, value.high])
            elif isinstance(value, int | float | np.ndarray):
                found[f"{name}.{attribute}"] = total(value)
    return found


def total(values):
    values = np.asarray(values, float)
    return float(values[np.isfinite(values)].sum())


@cache
def feature_sets():
    """The descriptors of the general models, by the number of their set."""
    pattern = specimen()
    solute = pattern.positions[pattern.is_solute]
    arguments = (pattern.positions, solute, *pattern.window.bounds, pattern.spacing)
    return {
        name.removeprefix("general-"): each.measure(*arguments)[0].tolist()
        for name, each in FEATURE_SETS.items()
    }


def train_small_models(target, parts):
    """Train as a user would, but with narrow networks, to keep the files small."""
    from napari_ripley.estimation.general.training.fit import _SETTINGS

    ranges = {
        "mean_radius": (2, 4),
        "cluster_concentration": (0.4, 0.9),
        "solute_fraction": (0.03, 0.1),
    }
    with patch.dict(_SETTINGS["values"], widths=(8, _SETTINGS["values"]["widths"][-1])):
        nr.train(target / "general.npz", n_patterns=300, ranges=ranges, parts=parts, workers=1)


@cache
def seeded_estimates():
    """All values and intervals of the shipped models."""
    estimates = {name: nr.estimate(specimen(), name, seed=7) for name in SHIPPED}
    both = nr.estimate(two_sizes())
    larger, smaller = both.populations
    estimates |= {"two sizes": both, "the larger": larger, "the smaller": smaller}
    return {
        f"{name}: {quantity}": numbers
        for name, found in estimates.items()
        for quantity, *numbers in found.table[["quantity", "value", "low", "high"]].to_numpy()
    }


def seeded_results(models):
    """Every setting is given, so that a better default does not change them."""
    pattern = specimen()
    radii = np.linspace(0, 8, 33)
    tested = nr.envelope(pattern, radii, 39, seed=7, exact=True)
    local = nr.envelope(pattern, radii, 39, seed=7, neighbourhood=15, exact=True)
    clusters = nr.msa(pattern, 1.3, 15, 2, 1.2, 0.9, seed=7)
    simulation = nr.simulate(size=30, mean_radius=2.5, seed=7)
    needle = nr.simulate(
        size=(30, 30, 40),
        shape="cone",
        host="fcc",
        detection_efficiency=0.6,
        placement="random",
        mean_radius=2.2,
        aspect_ratio=2,
        position_noise=0.3,
        density_ratio=1.5,
        features=["boundary", "loop", "phase", "cap", "pole"],
        solute_elements="Ni 2, Si 1",
        shell_elements="Si",
        seed=7,
    )
    results = {
        "k": nr.k_function(pattern.positions[pattern.is_solute], radii, nr.Box(0, 60)),
        "envelope": [tested.p_value, *tested.k_median, *tested.band(0.9)[1]],
        "local envelope": local.k_median,
        "msa": [*clusters.table["n_solute"], *clusters.table["n_total"], *clusters.table["radius"]],
        "msa relabeled": clusters.size_distribution["relabeled"],
        "sweep": nr.msa_sweep(pattern, [1.1, 1.3], [10, 20]).table["cluster_concentration"],
        "simulation": [simulation.pattern.n_solute, *simulation.radii, *simulation.centers[0]],
        "simulated needle": [
            *np.bincount(needle.pattern.species.codes),
            *needle.pattern.positions.mean(axis=0, dtype=float),
            *needle.features["share"],
        ],
    }
    for model in sorted(models.glob("*.npz")):
        table = nr.estimate(pattern, model).table.set_index("quantity")
        results[model.name] = table.loc[["weighted_radius", "cluster_concentration"]].to_numpy()
    return {name: np.ravel(values).astype(float).tolist() for name, values in results.items()}


def parameters(function):
    """The arguments in order, each with its kind and its default."""
    return [
        [
            each.name,
            each.kind.name,
            "required" if each.default is each.empty else repr(each.default),
        ]
        for each in inspect.signature(function).parameters.values()
        if not each.name.startswith("_")
    ]


def public_names(item):
    return [name for name in dir(item) if not name.startswith("_")]


def keys(value, prefix=""):
    """The paths to all values of a JSON object."""
    if isinstance(value, list):
        return keys(value[0], f"{prefix}[]") if value else []
    if not isinstance(value, dict):
        return []
    paths = {f"{prefix}.{name}": item for name, item in value.items()}
    return [*paths, *(key for path, item in paths.items() for key in keys(item, path))]


def flags():
    commands = {"": typer.main.get_command(cli.app)}
    commands |= commands[""].commands
    return {
        name: [flag for each in command.params for flag in (*each.opts, *each.secondary_opts)]
        for name, command in commands.items()
    }


def one_of_each(folder):
    """Return an object of every type that a user can hold, and write a batch's files."""
    pattern = specimen()
    masses = np.where(pattern.is_solute, 24, 27)
    np.column_stack([pattern.positions, masses]).astype(">f4").tofile(folder / "run.pos")
    nr.write_ranges(RANGES, folder / "run.rrng")
    options = "--solute Mg --sphere 30,30,30,29 --relabelings 199 --detection-efficiency 0.5 --save"
    command = ["analyze", str(folder / "run.pos"), *options.split(), "--out", str(folder / "out")]
    assert cli.run(command) == 0
    analysis = nr.load(folder / "out" / "run.ripley")
    ball = analysis.pattern.positions
    found = [
        analysis,
        analysis.ions,
        analysis.pattern,
        analysis.envelope,
        analysis.envelope.metrics,
        analysis.estimate,
        analysis.estimate.weighted_radius,
        analysis.model_check,
        analysis.clusters,
        nr.msa_sweep(pattern, [1.3], [10]),
        nr.simulate(size=30, mean_radius=2.5),
        RANGES[0],
        nr.Box(0, 1),
        nr.Cylinder(0, 1, 1),
        nr.Sphere(0, 1),
    ]
    outline = nr.Pattern(ball, np.ones(len(ball), bool)).window
    whole = every_kind(folder)
    return (
        {type(each).__name__: each for each in found}
        | {"outline": outline, "Slab": nr.Slab(0, (0, 0, 1), 1), "whole analysis": whole}
        | {"bulk": whole.survey.bulk, "window of a bulk": whole.survey.bulk.window}
        | {"two populations": nr.estimate(two_sizes())}
        | {"simulated alloy": nr.simulate(size=30, features="line", solute_elements="Mg")}
        | {"Study": small_study(), "Spectrum": nr.spectrum(raw_ions())}
        | {f"alloy's {name}": result for name, result in whole.results.items()}
    )


def interface(folder):
    signatures = {
        name: parameters(item)
        for name in nr.__all__
        if inspect.isfunction(item := getattr(nr, name)) or name in MADE_BY_USERS
    }
    names = {"nr": list(nr.__all__)} | {f"flags of {name}": each for name, each in flags().items()}
    objects = one_of_each(folder)
    for kind, item in objects.items():
        names[kind] = public_names(item)
        for name in names[kind]:
            if inspect.ismethod(value := getattr(item, name)):
                signatures[f"{kind}.{name}"] = parameters(value)
            elif isinstance(value, pd.DataFrame):
                names[f"columns of {kind}.{name}"] = list(value)
            elif name in ("arguments", "truth"):
                names[f"keys of {kind}.{name}"] = list(value)
        if hasattr(item, "to_dict"):
            names[f"JSON of {kind}"] = keys(item.to_dict())
    names["columns of Ions.composition"] = list(objects["Ions"].composition())
    names["columns of Ions.composition, in atoms"] = list(objects["Ions"].composition(atoms=True))
    for batch, prefix in (("out", ""), ("all", "full ")):
        files = sorted((folder / batch).iterdir())
        names[f"files of a {prefix}batch"] = [path.name for path in files]
        for path in files:
            if path.suffix == ".csv":
                names[f"columns of {prefix}{path.name}"] = list(pd.read_csv(path))
    return {"signatures": signatures, "names": names}


def write(path, groups):
    """One entry a line."""
    lines = (f" {json.dumps(name)}: {json.dumps(value)}" for name, value in groups.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    target = Path(sys.argv[1])
    target.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        for part, content in interface(Path(scratch)).items():
            write(target / f"{part}.json", content)
    with tempfile.TemporaryDirectory() as scratch:
        analysis = every_kind(Path(scratch))
        ions = replace(analysis.ions, source=Path("alloy.pos"), _read_options={})
        saved = replace(analysis, ions=ions).save(target / "every-kind.ripley")
        write(target / "saved.json", contents(nr.load(saved)))
        train_small_models(target, Path(scratch))
    for name, found in (
        ("raw", nr.analyze(raw_ions(), n_relabelings=19)),
        ("study", small_study()),
    ):
        write(target / f"{name}.json", contents(nr.load(found.save(target / f"{name}.ripley"))))
    write(target / "results.json", seeded_results(target))
    write(target / "estimates.json", seeded_estimates())
    write(target / "features.json", feature_sets())
