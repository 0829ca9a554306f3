"""Time a solve with its gradient in JAX and PyTorch, beside Optimistix's Newton method."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import optimistix
import torch

import newton_minmax_ext as nm
from _timing import duration, print_table, timed
from application_problems import small_data

TOL = 1e-8
compilations = []


def note_compilation(event, *_, **__):
    if "compile" in event:
        compilations.append(event)


def F(z, data):
    M, b = data
    return M @ z + jnp.sinh(z) - b


def by_us(M, b):
    return nm.jax.root(F, jnp.zeros_like(b), ((M, b),), TOL)


def by_optimistix(M, b):
    newton = optimistix.Newton(rtol=TOL, atol=TOL)
    return optimistix.root_find(F, newton, jnp.zeros_like(b), (M, b)).value


def in_jax(solver, M):
    def total(b, M):
        z = solver(M, b)
        return z.sum(), z

    step, M = jax.jit(jax.grad(total, has_aux=True)), jnp.asarray(M)
    return lambda b: jax.block_until_ready(step(b, M))


def in_torch(M):
    M = torch.tensor(M)

    def step(b):
        b = torch.tensor(b, requires_grad=True)
        z = nm.torch.root(lambda z, b: M @ z + torch.sinh(z) - b, torch.zeros_like(b), (b,), TOL)
        z.sum().backward()
        return b.grad.numpy(), z.detach().numpy()

    return step


def seconds(step, M, data):
    """Each call gets another b. The last solution and gradient are checked."""
    step(data[0])
    compilations.clear()
    rows = itertools.cycle(data[1:])
    median, (b, (gradient, z)) = timed(lambda: (b := next(rows), step(b)), budget=1)
    z, gradient = np.asarray(z), np.asarray(gradient)
    errors = M @ z + np.sinh(z) - b, gradient @ (M + np.diag(np.cosh(z))) - 1
    if not np.abs(errors).max() <= TOL:
        raise SystemExit(f"a solution or a gradient is wrong at d = {len(M)}")
    return median


def row(d):
    M, data = small_data(d, 20)
    ours = seconds(in_jax(by_us, M), M, data)
    compiled = len(compilations)
    theirs = seconds(in_jax(by_optimistix, M), M, data)
    return [
        d,
        duration(ours),
        compiled,
        f"{theirs / ours:.2f}",
        duration(seconds(in_torch(M), M, data)),
    ]


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    jax.monitoring.register_event_duration_secs_listener(note_compilation)
    header = ["d", "nm.jax", "compilations", "Optimistix / nm.jax", "nm.torch"]
    print_table(
        "A solve and its gradient, with new args each time.", header, map(row, (10, 100, 500))
    )
