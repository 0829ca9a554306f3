"""What the JAX and PyTorch fronts share: the solve, and the derivative of its solution."""
