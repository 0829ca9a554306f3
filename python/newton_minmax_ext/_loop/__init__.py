"""The one outer loop, and the calls that run it."""
