"""The sets that constrain a problem, and their reduction to bounds."""
