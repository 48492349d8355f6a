"""Progress bars with a Cancel button, in a dock and in a dialog."""

import threading
import weakref
from collections.abc import Callable
from typing import Any

from psygnal import Signal
from qtpy.compat import isalive
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QApplication, QProgressBar, QProgressDialog

from napari_ripley.base.errors import Cancelled
from napari_ripley.running.progress import as_shown
from napari_ripley.viewer.jobs import Job, Work
from napari_ripley.viewer.widgets.controls import Column, push_button, row

_POLL_SECONDS = 0.05
_QUIET_SECONDS = 0.5


class JobBar(Column):
    """Runs one job at a time, and is visible only while it does."""

    ended = Signal(object)  # None, or the exception that ended the job

    def __init__(self, is_wanted: Callable[[], bool]) -> None:
        super().__init__()
        self._is_wanted = is_wanted
        self._job: Job | None = None
        self._on_result: Callable[[Any], object] | None = None
        self._bar = QProgressBar()
        cancel = push_button("cancel", "Cancel", "Stop this job. Earlier results stay.")
        cancel.clicked.connect(self.cancel)
        line = row(cancel)
        line.native.layout().insertWidget(0, self._bar, 1)
        self.append(line)
        self._timer = QTimer(self.native)
        self._timer.timeout.connect(self._poll)
        self.visible = False

    @property
    def busy(self) -> bool:
        return self._job is not None

    def start(self, step: str, work: Work, on_result: Callable[[Any], object]) -> None:
        """Start `work`, in place of any job that is running."""
        self.stop()
        # Not by the `destroyed` signal: Qt may send it after Python has collected the slot.
        bar = weakref.ref(self._bar)
        job = self._job = Job(work, step, lambda: (kept := bar()) is not None and isalive(kept))
        self._on_result = on_result
        self._show_progress(job)
        self.visible = True
        self._timer.start(int(1000 * _POLL_SECONDS))

    def cancel(self) -> None:
        if self.busy:
            self.stop()
            self.ended.emit(Cancelled())

    def stop(self) -> None:
        """Cancel without a word."""
        if self._job is not None:
            self._job.cancel()
        self._job = self._on_result = None
        self._timer.stop()
        self.visible = False

    def _poll(self) -> None:
        job = self._job
        on_result = self._on_result
        if job is None or on_result is None or not self._is_wanted():
            self.stop()
            return
        is_done = job.finished()
        error = None
        if is_done:
            self.stop()
        try:
            while job.results and (is_done or self._job is job):
                on_result(job.results.popleft())
        except Exception as failure:
            error = failure
            self.stop()
        if is_done or error:
            self.ended.emit(error or job.error)
        elif self._job is job:
            self._show_progress(job)

    def _show_progress(self, job: Job) -> None:
        self._bar.setFormat(f"{as_shown(job.step)}…" + " %p%" * bool(job.fraction))
        self._bar.setValue(int(100 * job.fraction))


def wait_with_dialog(step: str, work: Work) -> Any:
    """Return the result of `work`, with a progress dialog if it is slow, or raise `Cancelled`.

    napari calls readers, writers and samples on the window's thread and wants an answer.
    """
    application: Any = QApplication.instance()
    if application is None or threading.current_thread() is not threading.main_thread():
        return work(lambda *_: True)
    job = Job(work, step)
    dialog = None
    try:
        if not job.finished(_QUIET_SECONDS):
            dialog = QProgressDialog(step, "Cancel", 0, 101, QApplication.activeWindow())
            dialog.setWindowTitle("Ripley cluster analysis")
            dialog.setWindowModality(Qt.WindowModality.ApplicationModal)
            dialog.show()
            while not job.finished(_POLL_SECONDS):
                dialog.setLabelText(as_shown(job.step))
                dialog.setValue(int(100 * job.fraction))
                application.processEvents()
                if dialog.wasCanceled():
                    raise Cancelled(f"Cancelled during: {step}.")
    finally:
        job.cancel()
        if dialog is not None:
            dialog.close()
            dialog.deleteLater()
    if job.error is not None:
        raise job.error
    return job.results[-1]
