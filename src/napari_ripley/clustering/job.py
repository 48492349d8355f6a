"""What every step of one run of the algorithm needs."""

from napari_ripley.data.pattern import Pattern
from napari_ripley.running.memory import select_rows
from napari_ripley.spatial.tree import build_tree


class MsaJob:
    """A pattern with the tree of its solute. The seed is for relabeled copies."""

    def __init__(self, pattern: Pattern, seed: int, threads: int) -> None:
        self.pattern = pattern
        self.solute = build_tree(select_rows(pattern.positions, pattern.is_solute))
        self.seed = seed
        self.threads = threads
