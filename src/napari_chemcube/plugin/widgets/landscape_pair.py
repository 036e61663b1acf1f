"""A pixel's excitation-emission landscape before and after a step, side by side."""

import numpy as np
import pandas as pd
from qtpy.QtWidgets import QHBoxLayout, QWidget

from napari_chemcube.plugin.widgets.landscape import Landscape

_PAIR = ["excitation", "emission"]


class LandscapePair(QWidget):
    """Both landscapes share their axes, so the pairs that a step drops show as gaps."""

    def __init__(self) -> None:
        super().__init__()
        self.before, self.after = Landscape(), Landscape()
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addWidget(self.before)
        layout.addWidget(self.after)

    def clear(self) -> None:
        """Show nothing."""
        self.before.reset()
        self.after.reset()

    def compare(
        self,
        old_channels: pd.DataFrame,
        old: np.ndarray | None,
        new_channels: pd.DataFrame,
        new: np.ndarray | None,
    ) -> None:
        """Draw two spectra. One that is None or has no pairs leaves its side empty."""
        self.clear()
        first, second = _by_pair(old_channels, old), _by_pair(new_channels, new)
        if len(second) and second.index.isin(first.index).all():
            second = second.reindex(first.index)
        for plot, values, title in ((self.before, first, "before"), (self.after, second, "after")):
            if len(values):
                plot.set_spectrum(values.index.to_frame(index=False), values.to_numpy(), title)


def _by_pair(channels: pd.DataFrame, spectrum: np.ndarray | None) -> pd.Series:
    table = channels.reindex(columns=_PAIR).assign(value=np.nan if spectrum is None else spectrum)
    table = table.dropna(subset=_PAIR).drop_duplicates(_PAIR)
    return table.set_index(_PAIR)["value"].iloc[: 0 if spectrum is None else None]
