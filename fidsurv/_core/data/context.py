"""Say which of many fits an error came from."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def naming_errors(name: str) -> Iterator[None]:
    """Put `name` in front of any error's message, keeping the error's type."""
    try:
        yield
    except Exception as error:
        if len(error.args) == 1 and isinstance(error.args[0], str):
            error.args = (f"{name}: {error.args[0]}",)
        else:
            error.add_note(name)
        raise
