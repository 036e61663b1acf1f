"""Charts of the results that methods define. `plot` may not import those, so it goes by name."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.lines import Line2D

from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.palette import class_colour, component_colour, contrast, group_colour
from napari_chemcube.core.quantities import Quantity
from napari_chemcube.plot._charts import Charts, even_columns, numbered
from napari_chemcube.plot._figure import FAINT, INK, MUTED
from napari_chemcube.plot._sheet import Sheet
from napari_chemcube.plot._traces import traces_of
from napari_chemcube.plot.spectral import draw_spectra

_BLUE, _ORANGE = group_colour(0), group_colour(5)
_LIFETIMES = (0.5, 1, 2, 4, 8)


def _calibration(sheet: Sheet, fit: Any) -> None:
    count = len(fit.lines)
    charts = Charts(sheet, count, max(even_columns(count, sheet.width / 42), 2), 32)
    for axes, line in zip(charts.axes, fit.lines.to_dict("records"), strict=True):
        points = fit.points[fit.points["channel"] == line["channel"]]
        ends = np.array([0, points["concentration"].max()])
        axes.plot(ends, line["slope"] * ends + line["intercept"], color=MUTED)
        look = {"fmt": "o", "markersize": 3, "color": _BLUE, "elinewidth": 0.6}
        axes.errorbar(points["concentration"], points["signal"], points["std"], **look)
        quality = f", R² {line['r_squared']:.4f}" * bool(np.isfinite(line["r_squared"]))
        title = sheet.wrapped(f"{line['channel']}{quality}", 0.75 * charts.width, 2)
        _label(axes, f"Concentration ({fit.unit})", "Signal ± SD", title)
    charts.fit()


def _response(sheet: Sheet, found: Any) -> None:
    charts = Charts(sheet, 2, 2, 45)
    pulse, decay = charts.axes
    pulse.plot(found.time, found.response, color=_BLUE)
    _label(pulse, "Time", "Share of the response", f"Response, {found.width:.3g} wide")
    decay.plot(found.time, found.decay, ".", markersize=2, color=MUTED, label="decay")
    decay.plot(found.time, found.fitted, color=_ORANGE, label="fit")
    if (positive := found.decay[found.decay > 0]).size:
        decay.set(yscale="log", ylim=(0.5 * positive.min(), 2 * positive.max()))
    decay.legend()
    _label(decay, "Time", "Counts", f"Lifetime {found.lifetime:.3g}")
    charts.fit()


def _phasors(sheet: Sheet, phasors: Any) -> None:
    charts = Charts(sheet, 2, 2, 50)
    cloud, picture = charts.axes
    known = np.isfinite(phasors.real) & np.isfinite(phasors.imaginary)
    g, s = phasors.real[known], phasors.imaginary[known]
    box = [
        (min(contrast(it)[0], 0) - 0.05, max(contrast(it)[1], top) + 0.05)
        for it, top in ((g, 1), (s, 0.55))
    ]
    if len(g):
        cloud.hist2d(g, s, bins=(160, 100), range=box, norm=LogNorm(), rasterized=True)
    turn = np.linspace(0, np.pi, 100)
    cloud.plot(0.5 + 0.5 * np.cos(turn), 0.5 * np.sin(turn), color=INK)
    for lifetime in _LIFETIMES * (phasors.calibration != "none"):
        at = np.array(phasors.position_of(lifetime), float)
        cloud.plot(*at, "o", markersize=2, color=INK)
        cloud.text(*(at + 0.11 * (at - (0.5, 0))), f"{lifetime:g} ns", ha="center", va="center")
    cloud.set_aspect("equal")
    _label(cloud, "G", "S", f"{phasors.frequency:.4g} MHz, calibration: {phasors.calibration}")
    # Without a calibration, phases give no lifetimes.
    name, unit = (
        ("intensity", "counts") if phasors.calibration == "none" else ("phase lifetime", "ns")
    )
    _map(picture, phasors.maps[name], name.capitalize(), unit, phasors.grid.spacing)
    charts.fit()


def _ambiguity(sheet: Sheet, bands: Any) -> None:
    panels = channel_table.panels(bands.channels)[:4]
    columns = len(panels) + 1
    charts = Charts(sheet, columns * len(bands.names), columns, 24)
    for n, name in enumerate(bands.names):
        *spectra, picture = charts.axes[n * columns : (n + 1) * columns]
        for axes, panel in zip(spectra, panels, strict=True):
            edges = (it[n, panel.columns] for it in (bands.spectra_low, bands.spectra_high))
            axes.fill_between(panel.x, *edges, color=component_colour(n), linewidth=0.6)
            title = f"{name}: within {bands.angles[n]:.1f}°" if panel is panels[0] else ""
            _label(axes, panel.x_title, "", ", ".join(filter(None, [title, panel.title])))
        reach = bands.maps_high[n] - bands.maps_low[n]
        _map(picture, reach, "Width of the map's band", "", bands.grid.spacing)
    charts.fit()


def _transform(sheet: Sheet, transform: Any) -> None:
    """Draw the moving image's frame and mesh where they land on the fixed one."""
    charts = Charts(sheet, 1, 1, 70)
    (axes,) = charts.axes
    spacing, origin = np.array(transform.fixed.spacing[-2:]), transform.fixed.origin[-2:]

    def draw(points: np.ndarray, *style: str, **look: Any) -> None:
        axes.plot(*(points * spacing + origin).T[::-1], *style, **look)

    along, across = np.linspace(0, 1, 33), np.ones(33)
    for share in np.linspace(0, 1, 9):
        for line in (
            np.column_stack([share * across, along]),
            np.column_stack([along, share * across]),
        ):
            moved = transform.map_points(line * transform.moving.shape[-2:] - 0.5)
            draw(moved, color=_BLUE, linewidth=1 if share in (0, 1) else 0.3)
            if share in (0, 1):
                draw(line * transform.fixed.shape[-2:] - 0.5, color=INK)
    draw(transform.map_points([-0.5, -0.5]), "o", color=_ORANGE, markersize=4)
    axes.set_aspect("equal")
    axes.invert_yaxis()
    unit = "µm" if transform.fixed.calibrated else "pixels"
    _label(axes, f"x ({unit})", f"y ({unit})", _in_words(transform))
    key = [
        (Line2D([], [], color=INK), "fixed image"),
        (Line2D([], [], color=_BLUE), "moving image"),
    ]
    key.append((Line2D([], [], color=_ORANGE, marker="o", linestyle=""), "its first pixel"))
    legend = sheet.legend(key)
    charts.fit(legend[1])
    sheet.put_legend(*legend)


def _mass_error(sheet: Sheet, error: Any) -> None:
    charts = Charts(sheet, 2, 2, 45)
    axes, picture = charts.axes
    axes.axhline(0, color=FAINT)
    axes.vlines(error.ions["mz"], error.ions["low_ppm"], error.ions["high_ppm"], color=FAINT)
    axes.plot(error.ions["mz"], error.ions["error_ppm"], "o", markersize=2.5, color=_BLUE)
    _label(axes, "m/z", "Error (ppm)", "Median, and 5th to 95th percentile")
    _map(picture, error.map, "Each pixel's error", "ppm")
    charts.fit()


def _eem_check(sheet: Sheet, check: Any) -> None:
    charts = Charts(sheet, 2, 2, 45)
    axes, picture = charts.axes
    table = check.excitations
    faulty = table[table["fault"] != ""]
    axes.plot(table["excitation"], table["excess_noise"], "o-", markersize=2.5, color=_BLUE)
    axes.plot(faulty["excitation"], faulty["excess_noise"], "o", markersize=4, color=_ORANGE)
    _label(axes, "Excitation (nm)", "Noise over the expected", "Faulty excitations are orange")
    _map(picture, check.misfit, "Misfit", "")
    charts.fit()


def _tree(sheet: Sheet, tree: Any) -> None:
    charts = Charts(sheet, 1, 1, 45)
    (axes,) = charts.axes
    shown, levels = tree.shown_as == np.arange(len(tree)), tree.levels
    ends: list[int] = []

    def draw(node: int) -> float:
        parts = np.flatnonzero((tree.parents == node) & shown)
        if len(parts) == 0:
            ends.append(node)
            colour = class_colour(tree.labels[node])
            axes.plot(len(ends) - 1, levels[node], "o", color=colour, zorder=3)
            return len(ends) - 1
        places = [draw(it) for it in parts.tolist()]
        axes.hlines(levels[node], min(places), max(places), color=MUTED)
        axes.vlines(places, levels[node], levels[node] + 1, color=MUTED)
        return float(np.mean(places))

    draw(0)
    axes.set_xticks(range(len(ends)), [str(tree.labels[it]) for it in ends])
    axes.set_yticks(range(levels[ends].max() + 1))
    axes.set(xlabel="Class", ylabel="Splits")
    axes.invert_yaxis()
    charts.fit()


def _classifier(sheet: Sheet, model: Any) -> None:
    _channel_shares(sheet, model, model.encoding.importance)


def _clustering_model(sheet: Sheet, model: Any) -> None:
    """Weigh channels as is done to judge whether an image that lacks some can take the model."""
    encoding = getattr(model, "encoding", model)
    scaling = encoding.scaling
    reach = (scaling.high - scaling.low)[:, None] * scaling.projection * encoding.spreads
    _channel_shares(sheet, model, np.square(reach).sum(axis=1))


def _channel_shares(sheet: Sheet, model: Any, importance: np.ndarray) -> None:
    sheet.paragraph(f"Each channel's share of the model's signal ({_in_words(model)})")
    shares = 100 * importance / (importance.sum() or 1)
    traces = traces_of("", _BLUE, Quantity("Share", "%"), model.channels, shares)
    draw_spectra(sheet, [traces], log=False)


def _in_words(result: Any) -> str:
    return repr(result).strip("<>").partition(": ")[2]


def _label(axes: Any, x: str, y: str, title: str) -> None:
    axes.set(xlabel=x, ylabel=y, title=title)
    numbered(axes.xaxis, 5)
    numbered(axes.yaxis, 4)


def _map(axes: Any, image: np.ndarray, title: str, unit: str, spacing: Any = (1, 1)) -> None:
    if image.ndim == 3:
        title, image = f"{title} (middle plane)", image[len(image) // 2]
    low, high = contrast(image)
    look = {"vmin": low, "vmax": high, "interpolation": "nearest"}
    axes.set_title(title)
    axes.set_axis_off()
    axes = axes.inset_axes((0, 0, 0.68, 1), anchor="NE")  # the rest is for the colour bar
    drawn = axes.imshow(image, aspect=abs(spacing[-2] / spacing[-1]), **look)
    axes.set_axis_off()
    bar = axes.figure.colorbar(drawn, cax=axes.inset_axes((1.04, 0, 0.05, 1)), label=unit)
    numbered(bar.ax.yaxis, 4)


DRAWERS: dict[str, Callable[[Sheet, Any], None]] = {
    "Ambiguity": _ambiguity,
    "Calibration": _calibration,
    "ClusterTree": _tree,
    "EemCheck": _eem_check,
    "GraphModel": _clustering_model,
    "InstrumentResponse": _response,
    "MassError": _mass_error,
    "Phasors": _phasors,
    "PixelClassifier": _classifier,
    "SpatialModel": _clustering_model,
    "Transform": _transform,
}
