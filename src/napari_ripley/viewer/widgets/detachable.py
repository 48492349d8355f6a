"""Controls that can move from their dock into a large window, where the first takes the room."""

from typing import Any

from psygnal import Signal
from qtpy.QtWidgets import QDialog, QPushButton, QVBoxLayout

from napari_ripley.viewer.widgets.controls import Column

_SHARE_OF_SCREEN = 0.85


class Detachable(Column):
    moved = Signal(bool)
    """Whether they are now in the window."""

    def __init__(self, title: str, *controls: Any) -> None:
        self._content = Column(*controls)
        self._content.native.layout().setStretch(0, 1)
        super().__init__(self._content)
        self._window = QDialog(self.native)
        self._window.setObjectName("large_window")
        self._window.setWindowTitle(title)
        self._window.finished.connect(self._return)
        self._holder = QVBoxLayout(self._window)

    def toggle(self) -> None:
        if self._window.isVisible():
            self._window.close()
            return
        self._holder.addWidget(self._content.native)
        for child in self._content.native.findChildren(QPushButton):
            child.setAutoDefault(False)  # or Enter in a field would press one too
        screen: Any = self.native.screen()
        self._window.resize(screen.availableSize() * _SHARE_OF_SCREEN)
        self.moved.emit(True)
        self._window.show()

    def _return(self) -> None:
        self.native.layout().addWidget(self._content.native)
        self.moved.emit(False)
