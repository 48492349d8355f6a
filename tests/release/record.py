"""What a release promises, gathered through its public interface alone.

`python -m release.record FOLDER`, run from tests/ with the release installed, writes it down. The
folder of a release is never written again.
"""

import inspect
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import typer

import napari_ripley as nr
from napari_ripley import cli

MADE_BY_USERS = ("Analysis", "Box", "Cylinder", "Ions", "Pattern", "Range", "Sphere")
RANGES = [nr.Range(23.5, 24.5, "Mg"), nr.Range(26.5, 27.5, "Al")]


def specimen():
    """Spheres of radius 3 on a loose grid, from a stream of numbers that NumPy never changes."""
    rng = np.random.RandomState(0)
    points = rng.random_sample((216_000, 3)) * 60
    centres = 15 * np.indices((4, 4, 4)).reshape(3, -1).T + 5 + 5 * rng.random_sample((64, 3))
    own = centres[np.ravel_multi_index((points // 15).astype(int).T, (4, 4, 4))]
    inside = ((points - own) ** 2).sum(axis=1) < 9
    is_solute = rng.random_sample(len(points)) < np.where(inside, 0.8, 0.025)
    return nr.Pattern(points, is_solute, nr.Box(0, 60))


def seeded_results(models):
    """Every setting is given, so that a better default does not change them."""
    pattern = specimen()
    radii = np.linspace(0, 8, 33)
    tested = nr.envelope(pattern, radii, 39, seed=7, exact=True)
    local = nr.envelope(pattern, radii, 39, seed=7, neighbourhood=15, exact=True)
    clusters = nr.msa(pattern, 1.3, 15, 2, 1.2, 0.9, seed=7)
    simulation = nr.simulate(size=30, mean_radius=2.5, seed=7)
    results = {
        "k": nr.k_function(pattern.positions[pattern.is_solute], radii, nr.Box(0, 60)),
        "envelope": [tested.p_value, *tested.k_median, *tested.band(0.9)[1]],
        "local envelope": local.k_median,
        "msa": [*clusters.table["n_solute"], *clusters.table["n_total"], *clusters.table["radius"]],
        "msa relabeled": clusters.size_distribution["relabeled"],
        "sweep": nr.msa_sweep(pattern, [1.1, 1.3], [10, 20]).table["cluster_concentration"],
        "simulation": [simulation.pattern.n_solute, *simulation.radii, *simulation.centers[0]],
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
    return {type(each).__name__: each for each in found} | {"outline": outline}


def interface(folder):
    signatures = {
        name: parameters(item)
        for name in nr.__all__
        if inspect.isfunction(item := getattr(nr, name)) or name in MADE_BY_USERS
    }
    names = {"nr": list(nr.__all__)} | {f"flags of {name}": each for name, each in flags().items()}
    objects = one_of_each(folder)
    for kind, item in objects.items():
        names[kind] = [name for name in dir(item) if not name.startswith("_")]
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
    names["files of a batch"] = sorted(path.name for path in (folder / "out").iterdir())
    for path in sorted((folder / "out").glob("*.csv")):
        names[f"columns of {path.name}"] = list(pd.read_csv(path))
    return {"signatures": signatures, "names": names}


def write(path, groups):
    """One entry a line."""
    lines = (f" {json.dumps(name)}: {json.dumps(value)}" for name, value in groups.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    target = Path(sys.argv[1])
    with tempfile.TemporaryDirectory() as scratch:
        for part, content in interface(Path(scratch)).items():
            write(target / f"{part}.json", content)
    write(target / "results.json", seeded_results(target))
