"""A zero-sum game: min over p, max over q of pᵀAq − τH(p) + τH(q), on two simplices.

H is the entropy. With τ > 0 the players err, and every move keeps some probability; τ = 0 gives
the Nash equilibrium. A may have any shape and rank.
"""

import numpy as np

import newton_minmax_ext as nm

# What the row player pays in rock, paper, scissors, where a win with rock counts double.
# The row player may also resign, and pay 1.
A = np.array([[0.0, 1, -2], [-1, 0, 1], [2, -1, 0], [1, 1, 1]])

results = {}
for tau in (1.0, 0.1, 0.0):
    game = nm.problems.MatrixGame(A, temperature=tau)
    results[tau] = result = nm.solve(game)
    print(
        f"tau = {tau}  {result.status}  rock, paper, scissors, resign = {result.x.round(4)}  "
        f"duality gap {game.duality_gap(result.z):.1g}"
    )
