"""Optional packages, imported on first use."""

import contextlib
import importlib
from collections.abc import Callable, Iterator
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import ``module``, or raise an ``ImportError`` that names the extra which brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}, which could not be imported ({error}). "
            f"Install the '{extra}' extra: pip install \".[{extra}]\" in a clone of superops."
        ) from error


@contextlib.contextmanager
def progress_bar(shown: bool, total: int | None, label: str) -> Iterator[Callable[[int], object]]:
    """Yield a function that advances a tqdm bar, or does nothing if the bar is not ``shown``."""
    if not shown:
        yield lambda steps: None
        return
    with require("tqdm.auto", "progress").tqdm(total=total, desc=label) as bar:
        yield bar.update
