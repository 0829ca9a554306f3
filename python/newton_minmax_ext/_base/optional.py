"""Imports of optional dependencies."""

import importlib
from typing import Any


def require(module: str, extra: str, feature: str) -> Any:
    """Import `module`, or say which extra `feature` needs."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{feature} needs {module.partition('.')[0]}: install the '{extra}' extra, "
            f"newton-minmax-ext[{extra}] (from a clone: pip install '.[{extra}]')"
        ) from error
