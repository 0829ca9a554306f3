"""The restricted gap."""

from .restricted import restricted_gap

__all__ = ["restricted_gap"]
