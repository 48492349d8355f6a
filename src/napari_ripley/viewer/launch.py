"""Start napari with the plugin open, and the command in its Layers menu."""

from typing import Any

import napari
from qtpy.QtWidgets import QApplication

from napari_ripley.analysis.analysis import Analysis
from napari_ripley.base.files import PathLike
from napari_ripley.viewer.display import show
from napari_ripley.viewer.docks import open_dock, open_docks
from napari_ripley.viewer.session import session_of

_SIZE = (1400, 900)


def launch(path: PathLike | None = None, analysis: Analysis | None = None) -> None:
    """Open a window on a file or an analysis, and return when the user closes it."""
    viewer = napari.Viewer()
    _make_room(viewer)
    open_docks(session_of(viewer))
    if analysis is not None:
        show(analysis, viewer)
        open_dock(viewer, "Estimate")
    if path is not None:
        open_dock(viewer, "Load").open(path)
    napari.run()


def analyse() -> None:
    """Run the analyses on the current dataset."""
    viewer = napari.current_viewer()
    open_docks(session_of(viewer))
    open_dock(viewer, "Analyse").run()


def _make_room(viewer: napari.Viewer) -> None:
    """napari's first window is too small for the docks and a canvas."""
    screen: Any = QApplication.primaryScreen()
    free = screen.availableGeometry()
    width, height = min(_SIZE[0], free.width()), min(_SIZE[1], free.height())
    *_, old_width, old_height = viewer.window.geometry()
    if old_width < width and old_height < height:
        left, top = (free.width() - width) // 2, (free.height() - height) // 2
        viewer.window.set_geometry(free.left() + left, free.top() + top, width, height)
