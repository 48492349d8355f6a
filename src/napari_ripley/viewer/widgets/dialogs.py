"""Ask for files and folders. Each function returns None if the user backs out."""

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


def ask_to_replace(parent: widgets.Widget, report: Path) -> bool | None:
    """Return whether to replace a report, or to keep both."""
    box = QMessageBox(QMessageBox.Icon.Question, "Replace the report?", "", parent=parent.native)
    box.setTextFormat(Qt.TextFormat.PlainText)
    box.setText(f"{report.name} is an earlier report on these data.")
    keep = box.addButton("Keep both", QMessageBox.ButtonRole.AcceptRole)
    replace = box.addButton("Replace it", QMessageBox.ButtonRole.DestructiveRole)
    box.addButton(QMessageBox.StandardButton.Cancel)
    box.setDefaultButton(keep)
    box.exec()
    box.deleteLater()
    return {keep: False, replace: True}.get(box.clickedButton())  # type: ignore[arg-type]


def ask_folder(parent: widgets.Widget, title: str) -> Path | None:
    name = QFileDialog.getExistingDirectory(parent.native, title)
    return Path(name) if name else None
