"""Retake the pictures: xvfb-run -a -s "-screen 0 1400x900x24" python docs/images/screenshot.py"""

import os
import time
from pathlib import Path

os.environ["NAPARI_CONFIG"] = ""  # neither use nor change the saved preferences

import napari
from qtpy.QtWidgets import QApplication

import napari_ripley as nr
from napari_ripley.simulation.presets import NEEDLE

viewer = napari.Viewer()
viewer.window.set_geometry(0, 0, 1400, 900)
QApplication.processEvents()
analysis = nr.analyze(nr.simulate(**NEEDLE), check=True)
nr.save_atom_maps(analysis, Path(__file__).with_name("atom-maps.png"), dpi=200)
nr.show(analysis, viewer)
nr.show(analysis.model_check, viewer)
for _ in range(20):  # lets the docks settle and the plot draw
    QApplication.processEvents()
    time.sleep(0.1)
viewer.screenshot(str(Path(__file__).with_name("viewer.png")), canvas_only=False, flash=False)
viewer.close()
