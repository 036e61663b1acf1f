"""The Channel tools dock: despike, calculate, draw a profile, select in a scatter plot."""

from collections.abc import Callable
from typing import Any

from qtpy.QtWidgets import QComboBox, QStackedWidget

from napari_chemcube.core.channels import has
from napari_chemcube.core.cube import Cube
from napari_chemcube.plugin.dock import Dock
from napari_chemcube.plugin.docks.channel_tools.maps import Calculate, Despike
from napari_chemcube.plugin.docks.channel_tools.profile import Profile
from napari_chemcube.plugin.docks.channel_tools.scatter import Scatter
from napari_chemcube.plugin.docks.channel_tools.tool import Tool
from napari_chemcube.plugin.widgets.fields import narrow


class ChannelToolsDock(Dock):
    """Shows the controls and the result of one tool at a time."""

    def build(self) -> None:
        self.task = self.add_row("Tool", narrow(QComboBox()), "What to do with the channels.")
        self.despike, self.calculate = Despike(self), Calculate(self)
        self.profile, self.scatter = Profile(self), Scatter(self)
        self.tools: list[Tool] = [self.despike, self.calculate, self.profile, self.scatter]
        self.pages = self.add_tab("Result", QStackedWidget())
        for tool in self.tools:
            self.task.addItem(tool.title)
            self.pages.addWidget(tool.page)
        self.add_save(
            lambda: self.tool.result, "channel tools", "Save the result: Zarr, OME-TIFF or CSV."
        )
        self.task.currentIndexChanged.connect(self.guarded(self._tool_picked))
        self._show_tool()

    @property
    def tool(self) -> Tool:
        """The tool on show."""
        return self.tools[self.task.currentIndex()]

    def suits(self, cube: Cube) -> bool:
        return has(cube.channels, "name")

    def input_changed(self) -> None:
        for tool in self.tools:
            tool.input_changed()
        self._refresh()

    def job(self) -> Callable[[], Any]:
        tool = self.tool
        work = tool.job()
        return lambda: (tool, work())

    def show_result(self, result: Any) -> None:
        tool, value = result
        tool.show_result(value)
        self.result = tool.result

    def closing(self) -> None:
        self.profile.edits.watch([])

    def run_kind(self) -> str:
        """Another formula makes another map."""
        formula = getattr(self.tool, "formula", None)
        return f"{self.tool.title} {'' if formula is None else formula.text()}"

    def _tool_picked(self) -> None:
        self.previewer.drop()
        self.drop_scratch()
        self._show_tool()
        if not self.runner.busy:
            self.clear_news()
            self.say(self.hint)
        made = self.despike.result if self.tool is not self.despike else None
        active = self.viewer.layers.selection.active
        if made is not None and active in self.despike.layers and self.source is self.input.layer:
            self.input.layer = active  # the next tool goes on with the despiked maps
        self.tool.picked()
        self._refresh()

    def _show_tool(self) -> None:
        for tool in self.tools:
            for row in tool.rows:
                self.show_row(row, tool is self.tool)
        self.pages.setCurrentWidget(self.tool.page)
        self.hint, self.run_text = self.tool.hint, self.tool.run_text
        self.run_button.setText(self.run_text or "")
        self.run_button.setVisible(self.run_text is not None and not self.runner.busy)

    def _refresh(self) -> None:
        if self.input.layer is not None:
            self.tool.refresh()
