"""Gives classes their public path, which is what a pickle then stores."""

from typing import Any


def publish(namespace: dict[str, Any]) -> None:
    """Name the module of `namespace` as the home of each class that it has exported so far."""
    for name in namespace["__all__"]:
        if isinstance(value := namespace.get(name), type):
            value.__module__ = namespace["__name__"]
