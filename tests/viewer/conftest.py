import threading

import numpy as np
import pytest
from napari.components import ViewerModel
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog, QMessageBox, QProgressBar, QWidget

import napari_ripley as nr
from napari_ripley.io.pos import write_pos

CENTERS = np.array([(4.0, 4.0, 5.0), (9.0, 10.0, 12.0), (3.5, 10.0, 15.0), (13.8, 4.0, 10.0)])
RADII = np.array([1.3, 2.0, 1.6, 1.8])


class Driver:
    """Works a widget as a user does: through the controls that it shows."""

    def __init__(self, widget, qtbot):
        self.widget, self._qtbot = widget, qtbot

    def __getitem__(self, name):
        control = self.widget.native.findChild(QWidget, name)
        assert control is not None, f"no control is called {name}"
        return control

    def press(self, name):
        control = self[name]
        assert control.isEnabled(), control.toolTip()
        assert control.isVisibleTo(self.widget.native), f"{name} is hidden"
        self._qtbot.mouseClick(control, Qt.MouseButton.LeftButton, pos=self._spot(control))

    def click(self, *names):
        for name in names:
            self.press(name)
            self.wait()

    def type(self, name, text):
        self[name].selectAll()
        self._qtbot.keyClicks(self[name], str(text))
        self._qtbot.keyClick(self[name], Qt.Key.Key_Return)
        self.wait()

    def choose(self, name, text):
        assert self[name].findText(text) >= 0, f"{name} does not offer {text}"
        self[name].setCurrentText(text)
        self._qtbot.wait(1)

    def cells(self, name):
        model = self[name].model()
        return [
            [model.index(row, column).data() for column in range(model.columnCount())]
            for row in range(model.rowCount())
        ]

    def click_row(self, name, first_cell):
        table = self[name]
        index = table.model().index([row[0] for row in self.cells(name)].index(first_cell), 0)
        table.scrollTo(index)
        spot = table.visualRect(index).center()
        self._qtbot.mouseClick(table.viewport(), Qt.MouseButton.LeftButton, pos=spot)
        self.wait()

    @property
    def busy(self):
        bars = self.widget.native.findChildren(QProgressBar)
        return any(bar.isVisibleTo(self.widget.native) for bar in bars)

    def wait(self):
        self._qtbot.waitUntil(lambda: not self.busy, timeout=100_000)
        self._qtbot.wait(1)

    @staticmethod
    def _spot(control):
        spot = control.rect().center()
        spot.setX(8)  # a tick box takes clicks only on its box and its text
        return spot


@pytest.fixture
def viewer():
    return ViewerModel()


@pytest.fixture
def drive(qtbot):
    return lambda widget: Driver(widget, qtbot)


@pytest.fixture
def dock(viewer, drive):
    """Show a widget of the given class on the windowless viewer."""
    opened = []

    def open_widget(kind):
        widget = kind(viewer)
        widget.native.resize(440, 1100)
        widget.show()
        opened.append(widget)
        return drive(widget)

    yield open_widget
    for widget in opened:
        widget.jobs.cancel()
        widget.close()
    for thread in threading.enumerate():
        if thread.name == "napari-ripley job":
            thread.join()


@pytest.fixture
def answer(monkeypatch):
    """Answer the next file dialog with a path."""

    def answer_with(path):
        monkeypatch.setattr(QFileDialog, "exec", lambda _: 1)
        monkeypatch.setattr(QFileDialog, "selectedFiles", lambda _: [str(path)])
        monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(path), ""))
        monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(path))
        return path

    return answer_with


@pytest.fixture(autouse=True)
def reply(monkeypatch):
    """Press a button of each question from now on, and list the questions. Others fail the test."""

    def reply_with(text):
        questions = []

        def press(box):
            questions.append(box.text())
            assert text is not None, box.text()
            next(button for button in box.buttons() if text in button.text()).click()

        monkeypatch.setattr(QMessageBox, "exec", press)
        return questions

    reply_with(None)
    return reply_with


@pytest.fixture(scope="session")
def alloy():
    """Positions and masses of aluminium with four magnesium clusters, the last cut by a face."""
    rng = np.random.default_rng(3)
    positions = (rng.random((30_000, 3)) * (14, 14, 20)).astype(np.float32)
    inside = (np.linalg.norm(positions[:, None] - CENTERS, axis=2) < RADII).any(axis=1)
    is_solute = rng.random(len(positions)) < np.where(inside, 0.7, 0.005)
    masses = np.where(is_solute, 24.0, 27.0)
    masses[~is_solute & (rng.random(len(masses)) < 0.01)] = 40.0  # MgO
    masses[~is_solute & (rng.random(len(masses)) < 0.02)] = 55.0  # in no range
    return positions, (masses + rng.uniform(-0.1, 0.1, len(masses))).astype(np.float32)


@pytest.fixture
def alloy_file(alloy, tmp_path):
    write_pos(tmp_path / "alloy.pos", *alloy)
    peaks = {"Al": 27, "Mg": 24, "MgO": 40}
    ranges = [nr.Range(mass - 0.5, mass + 0.5, name) for name, mass in peaks.items()]
    nr.write_ranges(ranges, tmp_path / "alloy.rrng")
    return tmp_path / "alloy.pos"


@pytest.fixture(scope="session")
def pattern(alloy):
    positions, masses = alloy
    return nr.Pattern(positions, masses < 25)


@pytest.fixture(scope="session")
def clusters(pattern):
    return nr.msa(pattern, d_max=0.7, n_min=15)
