"""lifelines' arguments that change nothing here, and those that ask for what is not offered."""

from typing import Any

import numpy as np

_WITHOUT_EFFECT = ("show_progress", "batch_mode", "initial_point", "fit_options")


def refuse_unless(default: Any, name: str, value: Any, reason: str) -> None:
    """Raise if an argument asks for anything but its default."""
    if value is not None and not (np.ndim(value) == 0 and value == default):
        shown = f"={value!r}" if np.ndim(value) == 0 else ""
        raise ValueError(f"{name}{shown} is not offered: {reason}")


def accept(options: dict[str, Any]) -> None:
    """Raise for any argument but those that steer lifelines' own solver."""
    if unknown := [name for name in options if name not in _WITHOUT_EFFECT]:
        raise TypeError(f"fit got an unexpected keyword argument {unknown[0]!r}.")
