"""lifelines' arguments that ask for what is not offered."""

from typing import Any

import numpy as np


def refuse_unless(default: Any, name: str, value: Any, reason: str) -> None:
    """Raise if an argument asks for anything but its default."""
    if value is not None and not (np.ndim(value) == 0 and value == default):
        shown = f"={value!r}" if np.ndim(value) == 0 else ""
        raise ValueError(f"{name}{shown} is not offered: {reason}")
