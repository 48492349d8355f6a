"""Ask for files, folders and consent. Each function returns None if the user backs out."""

from collections.abc import Sequence
from pathlib import Path

from magicgui import widgets
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog, QMessageBox


def ask_file(parent: widgets.Widget, title: str, kind: str, suffixes: Sequence[str]) -> Path | None:
    """Ask for a file to open. Suffixes match in either case."""
    patterns = " ".join(f"*{suffix} *{suffix.upper()}" for suffix in suffixes)
    name, _ = QFileDialog.getOpenFileName(
        parent.native, title, "", f"{kind} ({patterns});;All files (*)"
    )
    return Path(name) if name else None


def ask_target(
    parent: widgets.Widget, title: str, start: Path, kinds: dict[str, str]
) -> Path | None:
    """Ask where to save a file of one of `kinds`, which maps suffixes to descriptions."""
    filters = {f"{kind} (*{suffix})": suffix for suffix, kind in kinds.items()}
    dialog = QFileDialog(parent.native, title, "", ";;".join(filters))
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    # The dialog adds the suffix itself, so that it asks before overwriting the file we write.
    dialog.setDefaultSuffix(next(iter(kinds)))
    dialog.filterSelected.connect(lambda chosen: dialog.setDefaultSuffix(filters[chosen]))
    dialog.selectFile(str(start))
    path = Path(dialog.selectedFiles()[0]) if dialog.exec() else None
    dialog.deleteLater()
    return path


def ask_to_discard(parent: widgets.Widget, consequence: str) -> bool | None:
    text = f"{consequence}\n\nTo keep them, cancel, and press Save… while they are in view."
    return ask(parent, "Discard the results?", text, drastic="Discard the results")


def ask(
    parent: widgets.Widget, title: str, text: str, *, drastic: str, mild: str | None = None
) -> bool | None:
    """Return whether the drastic answer was chosen, which Enter never does."""
    box = QMessageBox(QMessageBox.Icon.Question, title, text, parent=parent.native)
    box.setTextFormat(Qt.TextFormat.PlainText)
    answers: dict[object, bool] = {}
    answers[box.addButton(drastic, QMessageBox.ButtonRole.DestructiveRole)] = True
    default = box.addButton(QMessageBox.StandardButton.Cancel)
    if mild is not None:
        default = box.addButton(mild, QMessageBox.ButtonRole.AcceptRole)
        answers[default] = False
    box.setDefaultButton(default)
    box.exec()
    box.deleteLater()
    return answers.get(box.clickedButton())
