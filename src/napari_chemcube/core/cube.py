"""The data model: a table of spectra, where each pixel lies and what each channel is."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from napari_chemcube.core import (
    blocks,
    channel_images,
    limits,
    lineage,
    progress,
    registry,
    saturation_record,
    selection,
)
from napari_chemcube.core import channels as channel_table
from napari_chemcube.core.errors import ChemcubeError
from napari_chemcube.core.from_array import unfold
from napari_chemcube.core.frozen import freeze
from napari_chemcube.core.grid import Grid, PixelSize, whole_pixels
from napari_chemcube.core.history import FROM_ARRAY, MASKED, REPLACED, History, Step, recorded
from napari_chemcube.core.notebook import Pictured, as_array
from napari_chemcube.core.selection import SELECTED, Extent
from napari_chemcube.core.signatures import readable
from napari_chemcube.core.table import ALL, ArrayTable, Index, SubsetTable, Table, float_type

if TYPE_CHECKING:
    import anndata
    import xarray


@dataclass(frozen=True, eq=False, repr=False)
class Cube(Pictured):
    """A chemical image. Make one with `read` or `Cube.from_array`. No operation changes it.

    Index it like its array, (y, x, channel): ``cube[10:50, ::2]``, ``cube["Fe57"]``,
    ``cube[885.55]`` and ``cube[mask]`` are cubes, and ``cube[3, 7]`` is a pixel's spectrum.

    Attributes
    ----------
    table
        The spectra, read a block at a time. `spectra` gives them as an array.
    coords
        (pixels, 2): y and x of each row of the table, from 0; (pixels, 3) with z first.
    grid
        Shape, spacing and origin of the image.
    name
        What layers and files made from it are called.
    metadata
        What the file said besides. ``metadata["notes"]`` lists what the reader assumed.
    history
        The steps that made it.
    """

    table: Table
    coords: np.ndarray
    grid: Grid
    _channels: pd.DataFrame
    name: str = "cube"
    metadata: Mapping[str, Any] = field(default_factory=dict)
    history: History = field(default_factory=lambda: (Step(FROM_ARRAY),))

    def __post_init__(self) -> None:
        pixels, channels = self.table.shape
        if pixels == 0 or channels == 0:
            raise ChemcubeError(f"{self.name} has no {'channel' if pixels else 'measured pixel'}.")
        if self.coords.shape != (pixels, len(self.grid.shape)) or len(self._channels) != channels:
            raise ChemcubeError(
                f"{self.name} has {pixels:,} spectra of {channels:,} values, but "
                f"{len(self.coords):,} positions and {len(self._channels):,} channels."
            )
        limits.check_size(self.name, pixels=pixels, channels=channels)
        limits.check_grid(self.name, self.grid.shape)
        object.__setattr__(self, "_channels", self._channels.reset_index(drop=True))
        freeze(self)

    @classmethod
    @readable
    def from_array(
        cls,
        array: ArrayLike,
        *,
        mz: ArrayLike | None = None,
        wavelength: ArrayLike | None = None,
        wavenumber: ArrayLike | None = None,
        time: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        excitation: ArrayLike | None = None,
        emission: ArrayLike | None = None,
        mask: ArrayLike | None = None,
        pixel_size: PixelSize = None,
        name: str = "cube",
    ) -> "Cube":
        """Make a cube from an array: (y, x), (y, x, channel) or (z, y, x, channel).

        A NumPy array is copied; a memory map or a dask array stays where it is.

        Parameters
        ----------
        array
            The values. A pixel that is NaN throughout is unmeasured.
        mz, wavelength, wavenumber, time, names
            What the channels are (nm, 1/cm, ns); at most one of these.
        excitation, emission
            Both, in nm, for (y, x, excitation, emission). A pair that is NaN in every pixel
            was not measured and gets no channel.
        mask
            True for the pixels to keep.
        pixel_size
            In µm: one number, or (y, x).
        name
            What layers and files made from it are called.

        Examples
        --------
        >>> Cube.from_array(np.ones((4, 5, 2)), names=["Fe57", "Zn66"], pixel_size=50)
        <Cube 'cube': 20 spectra × 2 channels (name) on 4 × 5 pixels of 50 × 50 µm>
        """
        axes = {
            "mz": mz,
            "wavelength": wavelength,
            "wavenumber": wavenumber,
            "time": time,
            "name": names,
            "excitation": excitation,
            "emission": emission,
        }
        given = {key: values for key, values in axes.items() if values is not None}
        table, coords, shape, channels = unfold(array, given, mask)
        step = Step(FROM_ARRAY, {} if name == "cube" else {"name": name})
        return cls(table, coords, Grid.of(shape, pixel_size), channels, name, history=(step,))

    @classmethod
    def from_xarray(
        cls, array: Any, *, pixel_size: PixelSize = None, name: str | None = None
    ) -> "Cube":
        """Make a cube from a DataArray, or from a Dataset of maps. What is assumed is said.

        Parameters
        ----------
        array
            Its dimensions may come in any order: y, x, perhaps z, and those of the channels, such
            as mz, wavelength, or excitation and emission. Coordinates may have ``units``.
        pixel_size
            In µm. It replaces the coordinates of the pixels, which then stay in their order.
        name
            By default that of the array.

        Returns
        -------
        Cube
            A large array that dask or a file holds stays where it is; any other is copied.

        Examples
        --------
        >>> import xarray as xr
        >>> maps = xr.DataArray(np.ones((2, 4, 5)), {"band": ["Fe57", "Zn66"]}, ("band", "y", "x"))
        >>> Cube.from_xarray(maps, pixel_size=50)
        <Cube 'cube': 20 spectra × 2 channels (name) on 4 × 5 pixels of 50 × 50 µm>
        """
        return registry.service("from_xarray")(array, pixel_size, name)

    @classmethod
    def from_positions(
        cls,
        table: Table | np.ndarray,
        positions: np.ndarray,
        channels: pd.DataFrame,
        *,
        pixel_size: PixelSize = None,
        name: str = "cube",
        metadata: Mapping[str, Any] | None = None,
    ) -> "Cube":
        """Make a cube from spectra at distinct integer positions, on their bounding box."""
        if len(positions) == 0:
            raise ChemcubeError(f"{name} has no measured pixel.")
        positions = whole_pixels(positions, name)
        first = positions.min(axis=0)
        coords = positions - first
        grid = Grid.of(coords.max(axis=0) + 1, pixel_size, first)
        cube = cls(_as_table(table), coords, grid, channels, name, dict(metadata or {}))
        repeats = len(coords) - np.count_nonzero(cube.measured)
        if repeats:
            raise ChemcubeError(f"{repeats:,} spectra of {name} lie at the position of another.")
        return cube

    @property
    def shape(self) -> tuple[int, ...]:
        """Shape of the image: (y, x) or (z, y, x)."""
        return self.grid.shape

    @property
    def ndim(self) -> int:
        """The length of `shape`. NumPy would otherwise read the whole image to count its axes."""
        return len(self.shape)

    @property
    def pixel_size(self) -> tuple[float, float] | None:
        """Pixel height and width in µm, or None if unknown."""
        return self.grid.pixel_size

    @property
    def n_pixels(self) -> int:
        """How many pixels were measured."""
        return self.table.shape[0]

    @property
    def n_channels(self) -> int:
        """How many values a spectrum has."""
        return self.table.shape[1]

    @property
    def channels(self) -> pd.DataFrame:
        """What each channel is, a row a channel."""
        return self._channels.copy()

    @functools.cached_property
    def spectra(self) -> Any:
        """(pixels, channels): a read-only NumPy array where small, a dask array where large."""
        table = blocks.cached(self.table)
        if isinstance(table, ArrayTable):
            return table.array
        import dask.array as da

        rows = 4 * blocks.row_slices(self.n_pixels, table.width)[0].stop
        meta = np.empty((0, 0), table.dtype)
        return da.from_array(table, chunks=(rows, -1), name=False, fancy=False, meta=meta)

    @functools.cached_property
    def row_index(self) -> np.ndarray:
        """An image of each pixel's row in the table; -1 where unmeasured."""
        index = self.to_image(np.arange(self.n_pixels, dtype=np.int32), fill=-1)
        index.flags.writeable = False
        return index

    @property
    def measured(self) -> np.ndarray:
        """An image that is True where there is a spectrum."""
        return self.row_index >= 0

    def to_array(self) -> np.ndarray:
        """Return (y, x, channel) in memory, NaN where unmeasured."""
        shape, dtype = (*self.shape, self.n_channels), float_type(self.table.dtype)
        limits.check_memory(
            f"{self.name} as an array",
            math.prod(shape) * dtype.itemsize,
            "Take a part, as in cube[:100, :100], pick peaks first, or use cube.to_xarray().",
        )
        array = np.full(shape, np.nan, dtype)
        for rows, block in blocks.map_blocks(np.asarray, self.table):
            array[tuple(self.coords[rows].T)] = block
        return array

    def to_xarray(self) -> "xarray.DataArray":
        """Convert it for xarray.

        Returns
        -------
        xarray.DataArray
            (y, x, channel), NaN where unmeasured; a dask array if large. Positions and the channel
            table are its coordinates. The last dimension is named for a spectral axis, such as mz.

        Examples
        --------
        >>> cube = Cube.from_array(np.ones((2, 3, 2)), mz=[798.5, 885.5], pixel_size=50)
        >>> cube.to_xarray().sel(mz=885.5).x.values.tolist()
        [0.0, 50.0, 100.0]
        """
        return registry.service("to_xarray")(self)

    def to_anndata(self, labels: Any = None, *, components: Any = None) -> "anndata.AnnData":
        """Convert it for scanpy and squidpy.

        Parameters
        ----------
        labels
            A segmentation or label image, for ``obs["labels"]``; or a dict or list of them.
        components
            A result of `unmix`, for ``obsm["X_pca"]`` and the like; or a dict or list of them.

        Returns
        -------
        anndata.AnnData
            Measured pixels × channels, sparse for centroids, with x and y in ``obsm["spatial"]``.

        References
        ----------
        Virshup I et al. (2024). J Open Source Softw 9, 4371. doi:10.21105/joss.04371

        Examples
        --------
        >>> cube = Cube.from_array([[1, 2, 50]], names=["Fe57"], pixel_size=50)
        >>> table = cube.to_anndata(np.array([[1, 1, 2]]))
        >>> table.obs["labels"].tolist(), table.obsm["spatial"][2].tolist()
        (['1', '1', '2'], [100.0, 0.0])
        """
        return registry.service("to_anndata")(self, labels, components)

    def to_image(self, values: np.ndarray, fill: float = np.nan) -> np.ndarray:
        """Lay one value for each pixel out as an image; (pixels, k) gives (k, y, x)."""
        dtype = float_type(values.dtype) if np.isnan(fill) else values.dtype
        image = np.full((*values.shape[1:], *self.shape), fill, dtype)
        image[(..., *self.coords.T)] = np.moveaxis(values, 0, -1)
        return image

    def at_pixels(self, image: Any, what: str = "The image") -> np.ndarray:
        """Pick each pixel's value from an image, or from a segmentation's labels."""
        if isinstance(image, Cube):
            raise ChemcubeError(f"{what} must be one map, such as cube.image(…) > 0, not a Cube.")
        values = np.asarray(getattr(image, "labels", image))
        if values.shape != self.shape:
            raise ChemcubeError(
                f"{what} has shape {values.shape}, but {self.name} has {self.shape}. "
                "Use one made on this image, or register it first."
            )
        if hasattr(image, "labels"):
            lineage.warn_if_misplaced(image, self)
        return values[tuple(self.coords.T)]

    def image(
        self,
        channel: float | str | tuple[float, float] | None = None,
        tolerance: float | None = None,
        *,
        ppm: float | None = None,
    ) -> np.ndarray:
        """Return one map, NaN where unmeasured.

        Parameters
        ----------
        channel
            A name, a value on the spectral axis, or (excitation, emission). Without a window,
            the nearest channel is taken. None gives the total of all channels but a stage's height.
        tolerance, ppm
            Sum the channels within this distance of the value, in the axis's unit or in ppm.
            A window that holds no channel gives zeros.
        """
        if channel is None:
            signals = channel_table.signal_columns(self._channels)
            return self.to_image(channel_images.row_sums(self.table, signals))
        return self.images([channel], tolerance, ppm=ppm)[0]

    def images(
        self,
        channels: Sequence[float | str | tuple[float, float]] | np.ndarray,
        tolerance: float | Sequence[float] | np.ndarray | None = None,
        *,
        ppm: float | None = None,
    ) -> np.ndarray:
        """Return (channel, y, x): what `image` gives for each, but in one pass over the data."""
        if isinstance(channels, str) or not np.iterable(channels) or len(channels) == 0:
            raise ChemcubeError(f"Give a list of channels or axis values; got {channels!r}.")
        if tolerance is None and ppm is None:
            values = channel_images.channel_values(self.table, self._channels, list(channels))
        else:
            values = channel_images.window_values(
                self.table, self._channels, channels, tolerance, ppm
            )
            if "bin_ppm" in self.metadata and self.table.sparse is None and not values.any(0).all():
                progress.warn(
                    f"A window is empty, but a step has put the centroids of {self.name} into "
                    "channels, and a rare ion may lie in a wide one. Look at it before that step."
                )
        return self.to_image(values)

    def mean_spectrum(self, mask: Any = None) -> np.ndarray:
        """Return the mean of each channel over the measured values, within `mask` if given."""
        return channel_images.column_means(self.masked(mask).table)

    def masked(self, mask: Any) -> "Cube":
        """Keep the pixels where `mask` (an image or a segmentation) is non-zero; None keeps all."""
        if mask is None:
            return self
        values = self.at_pixels(mask, "The mask")
        rows = np.flatnonzero((values != 0) & ~pd.isna(values))
        if len(rows) == 0:
            raise ChemcubeError(f"The mask leaves no measured pixel of {self.name}.")
        kept = self if len(rows) == self.n_pixels else self.subset(rows=rows)
        return kept.replace(history=(*self.history, Step(MASKED, {"mask": recorded(mask)})))

    def select(
        self,
        *,
        z: Extent = None,
        y: Extent = None,
        x: Extent = None,
        channels: Sequence[float | str | tuple[float, float]] | None = None,
        numbers: Sequence[int] | None = None,
        number_range: Extent = None,
        span: Sequence[float | None] | None = None,
    ) -> "Cube":
        """Keep a part of the image or some channels, lazily. Recipes record ``cube[…]`` as this.

        Parameters
        ----------
        z, y, x
            One pixel, or (start, stop) or (start, stop, step) as in a slice. The part overlays the
            whole, unless a negative step mirrors it.
        channels, numbers, number_range, span
            At most one of these: names or places on the axis; channel numbers; a slice of those;
            or the first and the last place on the axis.

        Returns
        -------
        Cube
            The part. One plane of a stack is a flat image.

        Examples
        --------
        >>> cube = Cube.from_array(np.ones((4, 5, 2)), names=["Fe57", "Zn66"])
        >>> cube[1:3, :, "Zn66"].history[-1]
        Cube.select(y=(1, 3), channels=['Zn66'])
        """
        extents = {"z": z, "y": y, "x": x}
        choice = {"channels": channels, "numbers": numbers, "number_range": number_range}
        grid, rows, coords, mirrored = selection.cut(self.grid, self.coords, extents)
        if len(coords) == 0:
            where = ", ".join(f"{axis}={it}" for axis, it in extents.items() if it is not None)
            raise ChemcubeError(f"Nothing was measured at {where} of {self.name}.")
        kept = self.subset(rows, selection.columns_of(self._channels, **choice, span=span))
        given = {k: v for k, v in {**extents, **choice, "span": span}.items() if v is not None}
        step = Step(SELECTED, recorded(given))
        part = kept.replace(coords=coords, grid=grid, history=(*self.history, step))
        # These find pixels by their position.
        metadata = {**self.metadata, **saturation_record.followed(self, rows, part)}
        run: Any = metadata.get("run")
        if (mirrored or part.ndim < self.ndim) and hasattr(run, "moved") and run.fits(self):
            metadata["run"] = run.moved(kept, part)
        return part.replace(metadata=metadata)

    def __getitem__(self, key: Any) -> Any:
        mask, *rest = key if isinstance(key, tuple) and key else (key,)
        if selection.is_mask(mask):
            return self.masked(mask)[(..., *rest)] if rest else self.masked(mask)
        options, one_channel = selection.options_of(key, self._channels, self.ndim)
        part = self.select(**options) if options else self
        pixel = [options.get(axis) for axis in "zyx"[-self.ndim :]]
        if not all(isinstance(it, int) for it in pixel):
            return part
        values, index = np.array(part.table.read()[0]), selection.index_of(part._channels)
        return values[0] if one_channel else pd.Series(values, index, name=f"{self.name}{pixel}")

    # Python would otherwise loop over a cube by indexing it with 0, 1, 2…
    __iter__ = None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return as_array(self, self.to_array, dtype, copy)

    def subset(self, rows: Index = ALL, columns: Index = ALL) -> "Cube":
        """Keep some rows and columns of the table, lazily and on the same grid."""
        table = SubsetTable(self.table, rows, columns)
        return self.replace(
            table=table, coords=self.coords[rows], channels=self._channels.iloc[columns]
        )

    def replace(self, **changes: Any) -> "Cube":
        """Return a copy with another `table` (or array), `channels`, `coords`, `grid`, `name`…"""
        if "channels" in changes:
            changes["_channels"] = changes.pop("channels")
        if "table" in changes:
            changes["table"] = _as_table(changes["table"])
        if changes.keys() - {"name", "metadata"}:
            # No recipe can repeat this, and the history must not pretend otherwise.
            changes.setdefault("history", (*self.history, Step(REPLACED)))
        return dataclasses.replace(self, **changes)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Cube":
        return self  # napari copies a layer's metadata with the layer

    def __repr__(self) -> str:
        axis = "excitation, emission" if channel_table.is_eem(self._channels) else ""
        return (
            f"<Cube {self.name!r}: {self.n_pixels:,} spectra × {self.n_channels:,} channels "
            f"({axis or channel_table.axis_of(self._channels)}) on {self.grid}>"
        )


def in_memory(cube: Cube) -> Cube:
    """Compute a small lazy cube now, so that whatever reads it next is answered at once."""
    if cube.table.sparse is not None:  # as quick, and it knows more than its channels
        return cube
    return cube.replace(table=blocks.cached(cube.table, "Computing"), history=cube.history)


def _as_table(table: Table | np.ndarray) -> Table:
    return table if isinstance(table, Table) else ArrayTable(table)
