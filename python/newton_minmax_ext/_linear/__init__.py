"""The subproblem, and a linear model for each kind of Jacobian."""
