"""Small magicgui controls. Each has a tooltip, and an object name by which tests find it."""

import html
from collections.abc import Callable, Iterable
from itertools import chain, repeat
from typing import Any, TypeVar

from magicgui import widgets
from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import QComboBox, QFormLayout, QLabel, QSizePolicy, QSlider, QWidget

from napari_ripley.base.errors import InputError
from napari_ripley.base.wording import warnings_and_remarks

Control = TypeVar("Control", bound=widgets.Widget)


def as_tooltip(text: str) -> str:
    """Return rich text, which Qt wraps, that shows `text` literally."""
    return f"<qt>{html.escape(text, quote=False)}</qt>"


def described(control: Control, name: str, label: str, tooltip: str) -> Control:
    control.name = name
    control.label = label
    control.tooltip = as_tooltip(tooltip)
    control.native.setObjectName(name)
    return control


def later(owner: QObject, action: Callable[[], None]) -> QTimer:
    """Return a timer that calls `action` once after each start, unless `owner` has gone."""
    timer = QTimer(owner)
    timer.setSingleShot(True)
    timer.timeout.connect(action)
    return timer


class _WheelNeedsFocus(QObject):
    """Stops the scrolling of a dock from changing the values that pass under the pointer."""

    def __init__(self, control: Any) -> None:
        super().__init__(control)
        control.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
        control.installEventFilter(self)

    def eventFilter(self, control: Any, event: Any) -> bool:
        if event.type() == QEvent.Type.Wheel and not control.hasFocus():
            event.ignore()
            return True
        return False


def number(
    name: str,
    label: str,
    tooltip: str,
    value: float,
    limits: tuple[float, float],
    *,
    unit: str = "",
    decimals: int = 0,
) -> Any:
    """Return a spin box, which holds whole numbers unless it has `decimals`."""
    box: Any = widgets.FloatSpinBox() if decimals else widgets.SpinBox()
    if decimals:
        box.native.setDecimals(decimals)
        box.native.setSuffix(f" {unit}" if unit else "")
        box.native.setKeyboardTracking(False)
    box.min, box.max = limits
    box.value = value
    # Otherwise the width follows the longest number allowed, and a row of three does not fit.
    box.native.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
    box.native.setStyleSheet("QAbstractSpinBox { min-width: 30px; padding: 1px 0 }")
    _WheelNeedsFocus(box.native)
    return described(box, name, label, tooltip)


def seed_box() -> Any:
    tooltip = "Starts the random numbers: one seed always gives one result. A whole number."
    return number("seed", "Seed", tooltip, 0, (0, 2**31 - 1))


def set_quietly(control: Any, value: Any) -> None:
    with control.changed.blocked():
        control.value = value


def set_within_limits(box: Any, value: float) -> None:
    box.value = min(max(value, box.min), box.max)


def slider(name: str, label: str, tooltip: str, steps: int) -> Any:
    control: Any = widgets.Slider(min=0, max=steps, readout=False)
    _WheelNeedsFocus(control.native.findChild(QSlider))
    for part in control.native.findChildren(QWidget):
        part.setToolTip(as_tooltip(tooltip))
    return described(control, name, label, tooltip)


def text_box(name: str, label: str, tooltip: str, empty: str) -> widgets.LineEdit:
    box = described(widgets.LineEdit(), name, label, tooltip)
    box.native.setPlaceholderText(empty)
    return box


def tick_box(name: str, label: str, tooltip: str) -> widgets.CheckBox:
    return described(widgets.CheckBox(text=label), name, label, tooltip)


def push_button(name: str, text: str, tooltip: str) -> widgets.PushButton:
    return described(widgets.PushButton(text=text), name, text, tooltip)


class OptionalNumber(widgets.LineEdit):
    """A number that may be left empty, to have it chosen from the data."""

    def __init__(
        self, name: str, label: str, tooltip: str, *, empty: str = "automatic", whole: bool = False
    ) -> None:
        super().__init__()
        described(self, name, label, tooltip)
        self.native.setPlaceholderText(empty)
        self._whole = whole

    def number(self) -> Any:
        text = self.value.strip()
        if not text:
            return None
        try:
            return int(text) if self._whole else float(text.replace(",", "."))
        except ValueError:
            kind = "a whole number" if self._whole else "a number"
            raise InputError(f"{self.label} is {text!r}. Type {kind}, or leave it empty.") from None

    def set_number(self, value: float | None) -> None:
        self.value = "" if value is None else str(int(value) if self._whole else float(value))


def efficiency_box() -> OptionalNumber:
    return OptionalNumber(
        "detection_efficiency",
        "Detection efficiency",
        "The fraction of atoms that the instrument detects, 0 to 1. With it, cluster sizes are "
        "also given in atoms.",
        empty="unknown",
    )


class Menu(widgets.ComboBox):
    """A drop-down list of (text, value) options."""

    def __init__(
        self, name: str, label: str, tooltip: str, options: Iterable[tuple[str, Any]] = ()
    ) -> None:
        super().__init__()
        described(self, name, label, tooltip)
        self.native.setSizeAdjustPolicy(
            QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        )
        self.native.setMinimumContentsLength(3)  # or a neighbour that stretches leaves it blank
        self.native.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        _WheelNeedsFocus(self.native)
        self.offer(options)

    def offer(self, options: Iterable[tuple[str, Any]], value: Any = None) -> None:
        """Replace the options, and select `value` if it is one, without signalling a change."""
        with self.changed.blocked():
            self.choices = list(options)
            if value in self.choices:
                self.value = value

    def add(self, text: str, value: Any) -> None:
        known = [(self.native.itemText(i), each) for i, each in enumerate(self.choices)]
        self.offer([*known, (text, value)], self.value)

    def reset_choices(self, *_: Any) -> None:
        """Keep the options, which napari would reset whenever the layers change."""


class Column(widgets.Container):
    """Controls one above the other."""

    def __init__(self, *controls: widgets.Widget) -> None:
        super().__init__(labels=False)
        self.extend(controls)
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(4)


class Holder(Column):
    """A plain Qt widget among magicgui's."""

    def __init__(self, widget: QWidget) -> None:
        super().__init__()
        self.native.layout().addWidget(widget)


class Form(Column):
    """Controls with their labels. magicgui's own labels do not line up in napari's font."""

    def __init__(self, *controls: widgets.Widget) -> None:
        super().__init__(*controls)
        self._rows: Any = QFormLayout()
        self._rows.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
        self.native.layout().addLayout(self._rows)
        for control in controls:
            self.native.layout().removeWidget(control.native)
            if isinstance(control, widgets.PushButton | widgets.CheckBox):
                self._rows.addRow(control.native)
            else:
                label = QLabel(control.label)
                label.setToolTip(control.native.toolTip())
                self._rows.addRow(label, control.native)

    def reveal(self, control: widgets.Widget, shown: bool) -> None:
        control.visible = shown
        self._rows.labelForField(control.native).setVisible(shown)


def row(*controls: widgets.Widget, label: str = "", stretch: Iterable[int] = ()) -> Any:
    """Return controls side by side. `stretch` gives their shares of the spare width."""
    line = widgets.Container(widgets=controls, layout="horizontal", labels=False, label=label)
    line.margins = (0, 0, 0, 0)
    line.native.layout().setSpacing(4)
    for place, share in enumerate(stretch):
        line.native.layout().setStretch(place, share)
    return line


class Text(Holder):
    """Wrapped text that can be copied. It is never read as HTML, and takes no room when empty."""

    def __init__(self, name: str, text: str = "", *, bold: bool = False) -> None:
        self._text = QLabel()
        super().__init__(self._text)
        self._is_bold = bold
        self._text.setObjectName(name)
        self._text.setTextFormat(Qt.TextFormat.PlainText)
        self._text.setWordWrap(True)
        self._text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self._text.setMinimumWidth(1)  # a long file name must not widen the dock
        self._text.setStyleSheet("font-weight: bold" if bold else "")
        self.say(text)

    def flag(self, is_error: bool) -> None:
        self._text.setStyleSheet("border: 2px solid #e5484d; padding: 3px" if is_error else "")

    def mark(self, colour: str) -> None:
        """Draw a line down its side."""
        line = f"border-left: 3px solid {colour}; border-radius: 0; padding-left: 2px"
        self._text.setStyleSheet(f"{line}; font-weight: {'bold' if self._is_bold else 'normal'}")

    def say(self, *paragraphs: str | None) -> None:
        text = "\n".join(filter(None, paragraphs))
        self._text.setText(text)
        reveal(self, bool(text))


def reveal(control: widgets.Widget, shown: bool) -> None:
    """Show or hide a control. One not yet in a dock never becomes a window."""
    if not shown or control.native.parent() is not None:
        control.visible = shown


def label_buttons(buttons: list[Any], texts: list[str]) -> None:
    """Show as many of the buttons as there are texts."""
    for button, text in zip(buttons, chain(texts, repeat("")), strict=False):
        reveal(button, bool(text))
        button.text = text


def bullets(notes: Iterable[str]) -> list[str]:
    return [f"• {note}" for note in notes]


class Fold(Column):
    """A titled section that starts closed."""

    def __init__(self, name: str, title: str, tooltip: str, *controls: widgets.Widget) -> None:
        super().__init__()
        self._title = title
        self._content = Column(*controls)
        self._content.margins = (10, 0, 0, 4)
        self.header = push_button(name, title, tooltip)
        self.header.native.setCheckable(True)
        self.header.native.setStyleSheet("text-align: left; background: transparent")
        self.header.changed.connect(self._update)
        self.extend([self.header, self._content])
        self._update()

    @property
    def is_open(self) -> bool:
        return bool(self.header.native.isChecked())

    def retitle(self, title: str) -> None:
        self._title = title
        self._update()

    def set_open(self, is_open: bool) -> None:
        if is_open != self.is_open:
            self.header.native.click()

    def _update(self) -> None:
        self.header.text = f"{'▾' if self.is_open else '▸'} {self._title}"
        self._content.visible = self.is_open


class Notes(Column):
    """Notes that warn, and folded away beneath them those on the method."""

    def __init__(self, name: str = "notes") -> None:
        self._warnings = Text(name)
        self._warnings.mark("#d99a1c")
        self._remarks = Text(f"{name}_on_method")
        self._fold = Fold(f"{name}_fold", "", "How the result was worked out.", self._remarks)
        super().__init__(self._warnings, self._fold)
        self.say(())

    def say(self, notes: Iterable[str]) -> None:
        warnings, remarks = warnings_and_remarks(notes)
        self._warnings.say(*bullets(warnings))
        self._remarks.say(*bullets(remarks))
        self._fold.retitle(f"Notes on the method ({len(remarks)})")
        reveal(self._fold, bool(remarks))


def advanced(*controls: widgets.Widget) -> Fold:
    return Fold("advanced", "Advanced", "Settings that most analyses leave alone.", Form(*controls))
