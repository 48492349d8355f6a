import numpy as np
import pytest

import napari_ripley as nr

CENTRES = np.array([(8.0, 8, 8), (21, 20, 9), (9, 21, 22), (29, 7, 22)])
RADII = np.array([5.0, 5, 3, 5])


@pytest.fixture(scope="session")
def spheres():
    """Sharp spheres of 60% Cu in 2%, the last cut by a face. A tenth of the host is Ni."""
    rng = np.random.default_rng(0)
    points = rng.uniform(0, 30, (800_000, 3))
    inside = (np.linalg.norm(points[:, None] - CENTRES, axis=2) < RADII).any(axis=1)
    is_solute = rng.random(len(points)) < np.where(inside, 0.6, 0.02)
    species = np.where(is_solute, "Cu", np.where(rng.random(len(points)) < 0.1, "Ni", "Fe"))
    return nr.Ions(points, species).pattern("Cu")


@pytest.fixture(scope="session")
def surface(spheres):
    return nr.isosurface(spheres)
