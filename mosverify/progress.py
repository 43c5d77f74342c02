"""How a long job tells its caller where it is."""

from collections.abc import Callable

Progress = Callable[[str, int, int], None]
"""Called with what is being done, how many parts of it are finished, and how many there are."""


def quiet(task: str, done: int, total: int) -> None:
    """The `Progress` that shows nothing."""
