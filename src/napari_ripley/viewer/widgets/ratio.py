"""The ratio of two elements in the clusters."""

import numpy as np

from napari_ripley.base.errors import InputError
from napari_ripley.estimation.result import Estimate
from napari_ripley.viewer.widgets.controls import Column, Form, Menu, Text, row


class Ratio(Column):
    def __init__(self) -> None:
        self._estimate: Estimate | None = None
        self._menus = [
            Menu(name, name, f"The {name} of a ratio of atoms in the clusters.")
            for name in ("numerator", "denominator")
        ]
        self._value = Text("ratio")
        top, bottom = self._menus
        parts = (top, Text("over", "/"), bottom, self._value)
        super().__init__(Form(row(*parts, label="Ratio in clusters", stretch=(0, 0, 0, 1))))
        for menu in self._menus:
            menu.changed.connect(self._show)

    def offer(self, estimate: Estimate) -> None:
        """List the elements, and choose the two that the clusters gain most of."""
        self._estimate = estimate
        table = estimate.composition
        gaining = table["element"].iloc[np.argsort(table["matrix"] - table["cluster"])]
        for menu, chosen in zip(self._menus, gaining, strict=False):
            menu.offer(((name, name) for name in table["element"]), chosen)
        self._show()

    def _show(self) -> None:
        assert self._estimate is not None
        try:
            found = self._estimate.ratio(self._menus[0].value, self._menus[1].value)
        except InputError:
            self._value.say("undefined")
        else:
            upper = f"to {found.high:.3g}" if found.high < np.inf else "or more"
            self._value.say(f"{found.value:.3g} ({found.low:.3g} {upper})")
