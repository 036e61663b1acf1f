"""Arrays, such as painted masks, as text that fits in a recipe or script."""

import base64
import io
import math
import zlib

import numpy as np

from napari_chemcube.core.errors import ChemcubeError

MOST_SPELT_OUT = 64
"""Arrays of up to this many values are written as plain numbers."""

MAX_BYTES = 2**30


def packed(array: np.ndarray) -> str:
    """Give the .npy bytes of an array, compressed, in base 64."""
    buffer = io.BytesIO()
    np.save(buffer, np.ascontiguousarray(array), allow_pickle=False)
    return base64.b64encode(zlib.compress(buffer.getvalue())).decode()


def unpacked(text: str) -> np.ndarray:
    """Undo `packed`, without trusting the size that the array declares."""
    try:
        stream = zlib.decompressobj()
        raw = stream.decompress(base64.b64decode(text), MAX_BYTES)
        if not stream.eof:
            raise ValueError(f"it is cut short, or larger than {MAX_BYTES:,} bytes")
        buffer = io.BytesIO(raw)
        np.lib.format.read_magic(buffer)
        shape, _, dtype = np.lib.format.read_array_header_1_0(buffer)
        return np.frombuffer(raw, dtype, math.prod(shape), buffer.tell()).reshape(shape)
    except (ValueError, TypeError, SyntaxError, zlib.error) as error:
        raise ChemcubeError(f"An array under data is damaged: {error}.") from error
