"""The figure that a cube or result draws of itself."""

from typing import Any

from matplotlib.figure import Figure

from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.components import Components
from napari_chemcube.core.cube import Cube
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.operations import operation
from napari_chemcube.core.segmentation import Segmentation
from napari_chemcube.plot._results import DRAWERS
from napari_chemcube.plot._sheet import FontSize, Size, new_sheet, sized
from napari_chemcube.plot.class_maps import classes
from napari_chemcube.plot.component_maps import components
from napari_chemcube.plot.maps import image
from napari_chemcube.plot.overview import draw_cube

_SIZES = {"width", "height", "font_size", "title"}


def default_figure(value: Any, channel: Any = None, **options: Any) -> Figure:
    """Choose the figure for ``value.plot(channel, **options)``."""
    if isinstance(value, Segmentation) and (channel is None or "over" in options):
        return classes(value, channel=channel, **options)
    if isinstance(value, Components) and channel is None:
        return components(value, **options)
    plain = channel is None and set(options) <= _SIZES
    if isinstance(value, Cube) and channel is None and value.n_channels == 1:
        return image(value, channel_table.labels(value.channels)[0], **options)
    if plain:
        return summary(value, **options)
    if not isinstance(value, Cube) and not hasattr(value, "maps"):
        raise ChemcubeError(
            f"The figure of a {type(value).__name__} takes only width, height, font_size and title."
        )
    return image(value, channel, **options)


@operation
@sized
def summary(
    value: Any,
    *,
    width: Size = None,
    height: Size = None,
    font_size: FontSize = 7.0,
    title: str | None = None,
) -> Figure:
    """Draw a first look at a cube or result, as its own ``plot()`` does.

    A cube shows its mean spectrum, below its named channels or else its total and tallest peaks.
    A trained model shows each channel's share of the signal that it works on.

    Parameters
    ----------
    value
        A cube, or a result such as a calibration, a transform, phasors or a trained model.
    {sizes}

    Returns
    -------
    matplotlib.figure.Figure
        Maps and charts that suit the kind of value.

    Examples
    --------
    >>> cube = cc.Cube.from_array(np.arange(40).reshape(4, 5, 2), names=["Fe57", "Zn66"])
    >>> summary(cube).history[-1].operation
    'plot.summary'
    """
    if isinstance(value, Segmentation | Components):
        return default_figure(value, width=width, height=height, font_size=font_size, title=title)
    draw = draw_cube if isinstance(value, Cube) else DRAWERS.get(type(value).__name__)
    if draw is None:
        raise ChemcubeError(f"summary draws one cube or result, not a {type(value).__name__}.")
    heading = getattr(value, "name", None) if title is None else title
    with new_sheet(width, height, font_size, heading, wide=True) as sheet:
        draw(sheet, value)
        return sheet.finish()
