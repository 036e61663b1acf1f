"""What the channel tools have in common."""

from collections.abc import Callable
from typing import Any, TypeVar

from qtpy.QtWidgets import QWidget

W = TypeVar("W", bound=QWidget)


class Tool:
    """Some rows of the dock, a page for results, and the work of its Run button."""

    title: str
    hint: str
    run_text: str | None = None
    page: QWidget

    def __init__(self, dock: Any) -> None:
        self.dock = dock
        self.rows: list[QWidget] = []
        self.result: Any = None

    def own(self, widget: W) -> W:
        """Show a row of the dock only with this tool."""
        self.rows.append(widget)
        return widget

    def job(self) -> Callable[[], Any]:
        """Read the controls, and return the work to do in a thread."""
        raise NotImplementedError

    def show_result(self, value: Any) -> None:
        """Show what the job returned, and keep the `result`."""

    def input_changed(self) -> None:
        """React to another input layer, or none."""

    def picked(self) -> None:
        """React to the user's choosing this tool."""

    def refresh(self) -> None:
        """Bring a display that follows the controls up to date."""
