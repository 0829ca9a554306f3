"""Checks, types, arithmetic, results and the compiled modules."""
