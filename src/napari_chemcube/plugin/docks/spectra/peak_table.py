"""The list of a spectrum's tallest peaks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from qtpy.QtCore import Signal

from napari_chemcube.core import channels as channel_table
from napari_chemcube.plugin.widgets.spectra_plot import tallest_peaks
from napari_chemcube.plugin.widgets.table_view import TableView

_MOST = 200


class PeakTable(TableView):
    """Sends the column of the peak that the user picks."""

    peak_picked = Signal(int)

    def __init__(self) -> None:
        super().__init__("peaks")
        self._columns: dict[str, int] = {}
        self.setToolTip("The tallest peaks of the mean spectrum. Click one to see its image.")
        self.row_picked.connect(self._send_column)

    def show_peaks(
        self,
        channels: pd.DataFrame,
        panels: Sequence[channel_table.Panel],
        mean: np.ndarray,
        ppm: float,
    ) -> None:
        """List the tallest first. One ion's centroids may fall into bins within `ppm`."""
        columns: list[int] = []
        for panel in panels:
            x, heights = panel.x, mean[panel.columns]
            every = panel.axis == "name" or panel.is_peak_list
            tops = slice(None) if every else tallest_peaks(x, heights, np.ptp(x) / _MOST, False)
            columns += panel.columns[tops].tolist()
        order = np.argsort(-np.nan_to_num(mean[columns]), kind="stable")[: 5 * _MOST]
        tallest = np.array(columns, int)[order]
        if ppm and "mz" in channels:
            mz = channels["mz"].to_numpy()[tallest]
            near = np.abs(mz[:, None] - mz) <= 1.5e-6 * ppm * mz
            tallest = tallest[~np.tril(near, -1).any(axis=1)]
        columns = tallest[:_MOST].tolist()
        names = channel_table.labels(channels, columns)
        self._columns = dict(zip(names, columns, strict=True))
        self.set_frame(pd.DataFrame({"channel": names, "mean": mean[columns]}))

    def _send_column(self, row: dict[str, Any]) -> None:
        self.peak_picked.emit(self._columns[row["channel"]])
