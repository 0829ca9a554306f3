"""The ways to state a problem, and its derivatives."""
