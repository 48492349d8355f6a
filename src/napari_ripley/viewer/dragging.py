"""What a press and a drag in the canvas mean for a region, apart from any widget."""

from collections.abc import Sequence

import numpy as np

from napari_ripley.viewer.outline import Handle


def across(vectors: np.ndarray, sight: np.ndarray) -> np.ndarray:
    """Return vectors as they look along the unit vector `sight`."""
    return vectors - (vectors @ sight)[..., None] * sight


def handle_at(
    handles: Sequence[Handle], pointer: np.ndarray, sight: np.ndarray, reach: float
) -> Handle | None:
    """Return the handle under the pointer. Of several in one line of sight, the first."""
    offsets = np.array([handle.position for handle in handles]) - pointer
    distances = np.linalg.norm(across(offsets, sight), axis=1)
    nearest = int(np.argmax(distances <= distances.min() + reach / 4))
    return handles[nearest] if distances.min() <= reach else None


def dragged(handle: Handle, center: np.ndarray, shift: np.ndarray, sight: np.ndarray) -> np.ndarray:
    """Return the new centre, the new direction, or how much a size grows, for a handle's shift."""
    shift = across(shift, sight)
    if handle.field == "center":
        return center + shift
    if handle.field == "direction":
        arm = handle.position + shift - center
        return arm / np.linalg.norm(arm) if arm.any() else handle.pull
    seen = across(handle.pull, sight)
    # A handle that points at the viewer would otherwise leap.
    return shift @ seen / max(seen @ seen, 0.1 * handle.pull @ handle.pull)


def among_ions(
    ions: np.ndarray, pointer: np.ndarray, sight: np.ndarray, otherwise: np.ndarray, reach: float
) -> np.ndarray:
    """Return the middle of the ions on a line of sight, or its point nearest to `otherwise`."""
    offsets = ions - pointer
    met = offsets[np.linalg.norm(across(offsets, sight), axis=1) <= reach] @ sight
    return pointer + sight * (np.median(met) if len(met) else (otherwise - pointer) @ sight)
