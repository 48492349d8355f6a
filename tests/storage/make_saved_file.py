"""Write the kept file of the current format version: python tests/storage/make_saved_file.py

It holds every type of result. Files of released versions must never be written again.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

import napari_ripley as nr
from napari_ripley.storage.archive import FORMAT_VERSION


def main():
    simulation = nr.simulate(
        size=(32, 32, 40),
        shape="cone",
        mean_radius=2.4,
        radius_blur=0.1,
        cluster_concentration=0.8,
        background_concentration=0.01,
        solute_fraction=0.08,
    )
    points = simulation.pattern
    masses = np.where(points.is_solute, 24, 27).astype(np.float32)
    ranges = [nr.Range(23.5, 24.5, "Mg", color="#CC00CC"), nr.Range(26.5, 27.5, "Al")]
    ions = nr.Ions(points.positions, mass_to_charge=masses, ranges=ranges, source=Path("run.pos"))
    for region in (nr.Box(-99, 99), nr.Cylinder(0, 99, 199), nr.Sphere(0, 99)):
        ions = ions.crop(region)
    analysis = nr.analyze(ions, "Mg", n_relabelings=39)
    check = nr.check_model(analysis.estimate, n_twins=19)
    simulation = replace(simulation, pattern=analysis.pattern)
    analysis = replace(analysis, model_check=check, simulation=simulation)
    analysis = replace(analysis, sweep=nr.msa_sweep(analysis.pattern, [1.3, 1.5], [10]))

    path = Path(__file__).parent / "saved" / f"version-{FORMAT_VERSION}.ripley"
    path.parent.mkdir(exist_ok=True)
    analysis.save(path)
    path.with_suffix(".json").write_text(json.dumps(landmarks(analysis), indent=2) + "\n")


def landmarks(analysis):
    """Numbers from each part, which every later version must find in the file."""
    later = {} if analysis.sweep is None else {"swept": analysis.sweep.table["n_clusters"].tolist()}
    return later | {
        "n_solute": analysis.pattern.n_solute,
        "volume": round(analysis.pattern.window.volume, 3),
        "species": analysis.ions.composition()["count"].tolist(),
        "true_radius": analysis.simulation.truth["weighted_radius"],
        "t_max": analysis.envelope.metrics.t_max,
        "radius_high": analysis.estimate.weighted_radius.high,
        "check_p_value": analysis.model_check.p_value,
        "clustered_ions": int(np.count_nonzero(analysis.clusters.labels)),
    }


if __name__ == "__main__":
    main()
