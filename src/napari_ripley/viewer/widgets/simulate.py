"""The Simulate widget."""

import inspect
from typing import Any

import numpy as np
import pandas as pd
from qtpy.QtWidgets import QAbstractSpinBox

from napari_ripley.base.quantities import LABELS
from napari_ripley.simulation.simulator import Simulation, simulate
from napari_ripley.viewer.display import new_dataset, present_new
from napari_ripley.viewer.presets import NEEDLE
from napari_ripley.viewer.widgets.controls import (
    Form,
    Menu,
    advanced,
    number,
    reveal,
    row,
    seed_box,
)
from napari_ripley.viewer.widgets.panel import BUSY, Panel
from napari_ripley.viewer.widgets.table import Table

_PAPER = {
    name: parameter.default
    for name, parameter in inspect.signature(simulate).parameters.items()
    if name != "progress"
}

# Argument: label, tooltip, limits, unit.
_NUMBERS = {
    "mean_radius": ("Mean radius", "The clusters' mean radius, in nm.", (0.01, 1e4), "nm"),
    "cluster_concentration": (
        "Cluster concentration",
        "The solute's share of the ions in clusters, 0 to 1.",
        (0, 1),
        "",
    ),
    "background_concentration": (
        "Background concentration",
        "The solute's share of the ions outside clusters, 0 to 1.",
        (0, 1),
        "",
    ),
    "solute_fraction": (
        "Solute fraction",
        "The solute's share of all ions, 0 to 1. It sets the number of clusters. Equal "
        "to the share in the matrix, it gives random solute.",
        (0, 1),
        "",
    ),
    "radius_blur": (
        "Radius blur",
        "The standard deviation of the radii over their mean.",
        (0, 0.6),
        "",
    ),
    "position_blur": (
        "Position blur",
        "How far evenly placed clusters are shifted, as a share of their separation.",
        (0, 1),
        "",
    ),
    "aspect_ratio": (
        "Aspect ratio",
        "1 for spheres, above 1 for long clusters, below 1 for flat ones.",
        (0.05, 20),
        "",
    ),
    "density": (
        "Atomic density",
        "Atoms per nm³, before detection: 60.2 for aluminium, 85 for iron.",
        (1e-4, 1e3),
        "/nm³",
    ),
    "detection_efficiency": (
        "Detection efficiency",
        "The fraction of atoms that is detected, 0 to 1.",
        (0.001, 1),
        "",
    ),
    "position_noise": (
        "Position noise",
        "The standard deviation of each ion's sideways error, in nm. A third of it in depth.",
        (0, 100),
        "nm",
    ),
    "interface_width": (
        "Interface width",
        "The standard deviation over which the concentration steps at a cluster's surface, in nm.",
        (0, 100),
        "nm",
    ),
    "density_ratio": (
        "Density ratio",
        "Local magnification: the ion density in clusters over that in the matrix.",
        (0.3, 4),
        "",
    ),
}
# Argument: label, tooltip, options.
_MENUS = {
    "shape": (
        "Shape",
        "A box, or a needle along z within that box.",
        [("Box", "box"), ("Needle", "cone")],
    ),
    "host": (
        "Host",
        "Where the atoms sit.",
        [
            ("Random close packing", "packing"),
            ("BCC", "bcc"),
            ("FCC", "fcc"),
            ("Poisson", "poisson"),
        ],
    ),
    "placement": (
        "Placement",
        "How the clusters are spread. They never overlap.",
        [("Even", "even"), ("Random", "random")],
    ),
    "radius_distribution": (
        "Radii",
        "The distribution of the radii.",
        [("Normal", "normal"), ("Log-normal", "lognormal")],
    ),
}
_BASIC = (
    "mean_radius",
    "cluster_concentration",
    "background_concentration",
    "solute_fraction",
    "shape",
)


class SimulateWidget(Panel):
    """Make a specimen whose clusters are known."""

    TAB = "Simulate"
    SHOWS = ("simulation",)

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self._preset = Menu(
            "preset",
            "Start from",
            "Sets all the values below.",
            [("The paper's cube", "paper"), ("A steel needle", "needle")],
        )
        self._preset.changed.connect(self._on_preset)
        self._controls: dict[str, Any] = {
            name: number(name, label, tooltip, limits[0], limits, unit=unit, decimals=4)
            for name, (label, tooltip, limits, unit) in _NUMBERS.items()
        }
        self._controls |= {name: Menu(name, *entry) for name, entry in _MENUS.items()}
        self._controls["seed"] = seed_box()
        self._sides = [
            number(f"size_{x}", x, f"The size along {x}, in nm.", 60, (0.1, 1e5), decimals=1)
            for x in "xyz"
        ]
        for box in self._sides:  # three in a row leave no room for the buttons
            box.native.setButtonSymbols(QAbstractSpinBox.ButtonSymbols.NoButtons)
        self._run = self.button(
            "run", "Simulate", "Make the specimen, in place of the last one.", self._simulate
        )
        self._truth = Table("truth", "The true values, to compare with the estimates.")
        basic = [self._controls[name] for name in _BASIC]
        self.lay_out(
            Form(self._preset, *basic, row(*self._sides, label="Size (nm)")),
            advanced(*(each for name, each in self._controls.items() if name not in _BASIC)),
            self._run,
            self._truth,
        )
        self._on_preset()

    def refresh(self) -> None:
        self._run.needs(BUSY if self.jobs.busy else None)
        simulation = self.study.results.get("simulation")
        reveal(self._truth, simulation is not None)
        if self.is_new("simulation", simulation) and simulation is not None:
            rows = [
                (label, simulation.truth[name])
                for name, label in LABELS.items()
                if name in simulation.truth
            ]
            self._truth.fill(pd.DataFrame(rows, columns=["Quantity", "True value"]))

    def _on_preset(self) -> None:
        values = _PAPER | (NEEDLE if self._preset.value == "needle" else {})
        for name, control in self._controls.items():
            control.value = values[name]
        for box, side in zip(self._sides, np.broadcast_to(values["size"], 3), strict=True):
            box.value = side

    def _simulate(self) -> None:
        arguments = {name: control.value for name, control in self._controls.items()}
        arguments["size"] = tuple(box.value for box in self._sides)
        self.start(
            "Simulating", lambda progress: simulate(**arguments, progress=progress), self._show
        )

    def _show(self, simulation: Simulation) -> None:
        dataset = new_dataset(simulation)
        dataset.origin = SimulateWidget
        present_new(self.session, dataset)
