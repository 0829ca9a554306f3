"""Learn a zero-sum game's payoffs from the play that it leads to.

In each situation both players get a known bonus for each move, and play the logit equilibrium.
Gradient descent through the solver finds payoffs under which the moves seen are most likely.
"""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

import newton_minmax_ext as nm

jax.config.update("jax_enable_x64", True)


def cost(p, q, A, bonus):
    return p @ A @ q + p @ (jnp.log(p) - bonus[0]) - q @ (jnp.log(q) - bonus[1])


def play(A, bonus):
    even = jnp.full(3, 1 / 3)
    return jnp.stack(nm.jax.saddle_point(cost, even, even, (A, bonus), nm.Simplex(), nm.Simplex()))


rng = np.random.default_rng(0)
true_payoffs = np.array([[0.0, 1, -2], [-1, 0, 1], [2, -1, 0]])
bonuses = rng.standard_normal((8, 2, 3))
all_play = jax.vmap(play, (None, 0))
seen = rng.multinomial(10_000, all_play(true_payoffs, bonuses)) / 10_000


@jax.jit
@jax.value_and_grad
def loss(entries):
    return -(seen * jnp.log(all_play(entries.reshape(3, 3), bonuses))).sum()


fit = minimize(loss, np.zeros(9), jac=True)
payoffs = fit.x.reshape(3, 3) - fit.x.mean()  # a constant changes nobody's play
print(payoffs.round(2))
