"""Memory maps that cannot end the process.

Touching a mapped page that its file no longer has raises SIGBUS, which kills napari and all unsaved
work with it. No check beforehand can rule that out, since another program may cut the file short
in the middle of a read. So a handler puts zeros in place of the map and counts a fault against the
file; the read ends normally, and `SourceFile` turns the fault into an error. Windows does not let a
mapped file shrink, and needs none of this.
"""

import ctypes
import functools
import mmap
import platform
import signal
import sys
import threading
import weakref
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

faults: Counter[Path] = Counter()
"""How often the map of each file has failed."""

_spans: dict[object, tuple[int, int, Path]] = {}
_lock = threading.Lock()
_MAP_FIXED = 0x10

_MOST_RESIDENT = 640 * 2**20
_maps: "weakref.WeakKeyDictionary[mmap.mmap, Path]" = weakref.WeakKeyDictionary()
_recent: dict[Path, int] = {}


def map_file(path: Path) -> mmap.mmap:
    """Map a whole file for reading."""
    with path.open("rb") as file:
        mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    protect(mapped, path)
    with _lock:
        _maps[mapped] = path
    return mapped


def protect(mapped: mmap.mmap, path: Path) -> None:
    """Catch the faults of a read-only map for as long as it lives."""
    with _lock:
        _install_handler()
    start, key = np.frombuffer(mapped, np.uint8).ctypes.data, object()
    _spans[key] = (start, len(mapped), path)
    weakref.finalize(mapped, _spans.pop, key)


def note_use(path: Path, size: int) -> None:
    """Say that a file is being read, so that the pages of those read longest ago are let go.

    They stay in the system's cache. Otherwise every file of a study would count as our memory.
    """
    if not hasattr(mmap, "MADV_DONTNEED"):
        return
    with _lock:
        _recent.pop(path, None)
        _recent[path] = size
        while len(_recent) > 2 and sum(_recent.values()) > _MOST_RESIDENT:
            del _recent[oldest := next(iter(_recent))]
            for mapped in [it for it, its in _maps.items() if its == oldest and not it.closed]:
                mapped.madvise(mmap.MADV_DONTNEED)


@functools.cache
def _install_handler() -> Any:
    """Return the callback, which the cache then keeps alive."""
    known = platform.machine() in ("x86_64", "aarch64", "arm64")
    if sys.platform not in ("linux", "darwin") or not known:
        return None
    # The size of sigset_t, the flag SA_SIGINFO, and which word of siginfo_t is the address.
    mask_bytes, wants_info, address_at = (128, 4, 2) if sys.platform == "linux" else (4, 0x40, 3)
    handler_type = ctypes.CFUNCTYPE(None, ctypes.c_int, ctypes.POINTER(ctypes.c_size_t))

    class Action(ctypes.Structure):
        _fields_ = (
            ("handler", handler_type),
            ("mask", ctypes.c_char * mask_bytes),
            ("flags", ctypes.c_int),
            ("restorer", ctypes.c_void_p),
        )

    libc, previous = ctypes.CDLL(None), Action()
    libc.mmap.restype = ctypes.c_void_p
    libc.mmap.argtypes = (ctypes.c_size_t, ctypes.c_size_t, *[ctypes.c_int] * 3, ctypes.c_long)
    blank = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | _MAP_FIXED

    # Python may run here: the signal comes from a plain read of memory in this very thread.
    @handler_type
    def handle(number: int, info: Any) -> None:
        for start, length, path in reversed(list(_spans.values())):
            if start <= info[address_at] < start + length:
                faults[path] += 1
                if libc.mmap(start, length, mmap.PROT_READ, blank, -1, 0) == start:
                    return
        libc.sigaction(number, ctypes.byref(previous), None)  # not ours: it faults again, there

    action = Action(handler=handle, flags=wants_info)
    libc.sigaction(signal.SIGBUS, ctypes.byref(action), ctypes.byref(previous))
    return handle
