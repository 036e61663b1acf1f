"""Read-only arrays for immutable objects."""

import dataclasses
from typing import Any

import numpy as np


def freeze_arrays(instance: Any) -> None:
    """Replace each array field of a frozen dataclass with a read-only view."""
    for field in dataclasses.fields(instance):
        value = getattr(instance, field.name)
        if isinstance(value, np.ndarray) and value.flags.writeable:
            view = value.view()
            view.flags.writeable = False
            object.__setattr__(instance, field.name, view)
