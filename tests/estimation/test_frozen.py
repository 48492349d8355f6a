"""A released feature set imports nothing that may be retuned."""

import ast
from pathlib import Path

import napari_ripley

SOURCE = Path(napari_ripley.__file__).parent
FEATURE_SETS = ("estimation.general.apply", "estimation.paper.apply")
TRAINING = ("estimation.general.training", "estimation.paper.fit", "estimation.paper.training_set")
OWN = ("estimation.general", "estimation.paper", "estimation.model_")
MACHINERY = ("base.", "running.")
"""Checks, wording, units, memory and threads, which change no number."""
DEFINITIONS = {
    "data.pattern.Pattern",
    "spatial.voxels.VoxelGrid",
    "spatial.pairs.count_pairs",
    "simulation.population.radius_moments",
    # The paper's model gives it every setting. The releases' records pin its T and its metrics.
    "statistics.envelopes.envelope",
}
"""What has one right answer. Add nothing that holds a threshold, a width or a default."""


def path_of(module):
    return SOURCE / f"{module.replace('.', '/')}.py"


def imported_names(module):
    """The package's names that a module imports, in any function too."""
    for node in ast.walk(ast.parse(path_of(module).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{module} has a relative import"
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for name in (prefix + alias.name for alias in node.names):
                if name.startswith("napari_ripley"):
                    yield name.removeprefix("napari_ripley.")


def reach(modules):
    """Return the models' own modules that these lead to, and all else that they import."""
    own = list(modules)
    foreign = set()
    for module in own:
        for name in imported_names(module):
            holder = name if path_of(name).exists() else name.rpartition(".")[0]
            if not name.startswith(OWN) or name.startswith(TRAINING):
                foreign.add(name)
            elif holder not in own:
                own.append(holder)
    return own, {name for name in foreign if not name.startswith(MACHINERY)}


def test_the_feature_sets_import_only_definitions():
    own, foreign = reach(FEATURE_SETS)
    assert {"estimation.general.two_populations", "estimation.general.descriptors.grid"} < set(own)
    assert foreign == DEFINITIONS


def test_an_import_of_the_survey_would_be_noticed():
    _, foreign = reach(["estimation.estimator"])
    assert "surveying.known.features_of" in foreign
