"""Results that stand by themselves, whichever part of a specimen the others describe."""

from napari_ripley.base.results import Result, Results
from napari_ripley.spatial.holes import VoxelMask


class WholeOrPart(Result):
    """A result that may cover the whole specimen even when the others cover a survey's bulk."""

    @property
    def _is_measurement(self) -> bool:
        # Only a survey cuts voxels out of a window.
        holes = getattr(self.pattern.window, "holes", ())
        return any(isinstance(hole, VoxelMask) for hole in holes)

    def _where(self, others: Results) -> str:
        """Open a clause, which in the summary may follow those on the bulk."""
        follows_a_part = any(each._is_measurement for each in others.values())
        is_split = bool(getattr(others.get("survey"), "share_set_aside", 0))
        is_whole = is_split and follows_a_part and not self._is_measurement
        return "in the whole specimen, " if is_whole else ""
