"""A small table that the user types into."""

from collections.abc import Sequence

from qtpy.QtCore import QSize, Qt, Signal
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem


class EntryTable(QTableWidget):
    """The first column says what each row is; the others take text."""

    edited = Signal()

    def __init__(self, tooltip: str) -> None:
        super().__init__()
        self.setToolTip(tooltip)
        self.setWordWrap(False)
        self.setMinimumHeight(110)
        self.setEditTriggers(QAbstractItemView.EditTrigger.AllEditTriggers)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(20)
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.horizontalHeader().setStretchLastSection(True)
        self.itemChanged.connect(self.edited)

    def fill(
        self, titles: Sequence[str], rows: Sequence[Sequence[str]], colours: Sequence[str] = ()
    ) -> None:
        """Show other rows, each with a swatch of its colour if there are `colours`."""
        self.blockSignals(True)
        self.setRowCount(0)
        self.setRowCount(len(rows))
        self.setColumnCount(len(titles))
        self.setHorizontalHeaderLabels(list(titles))
        for row, texts in enumerate(rows):
            for column, text in enumerate(texts):
                self.setItem(row, column, QTableWidgetItem(text))
            self.item(row, 0).setFlags(Qt.ItemFlag.ItemIsEnabled)
            if colours:
                self.item(row, 0).setData(Qt.ItemDataRole.DecorationRole, QColor(colours[row]))
        self.blockSignals(False)

    def entries(self, column: int) -> list[str]:
        """Read what is typed in a column."""
        return [self.item(row, column).text().strip() for row in range(self.rowCount())]

    def sizeHint(self) -> QSize:  # noqa: N802
        return self.minimumSize()
