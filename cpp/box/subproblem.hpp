// The paper's subproblem over a set: 0 ∈ F + J·dz + 6ρ‖dz‖dz + N(z + dz), N the set's normal cone.
//
// The unknowns are dz and the multipliers, so a step that is tiny beside z keeps its digits. The
// primal-dual active-set method is tried first, with the shift λ = 6ρ‖dz‖ as one more unknown. If
// its guesses do not settle, BoxNewton takes interior-point steps on the whole equation, which is
// monotone, and the active-set method finishes from there. The last resort is continuation in ρ.
#pragma once

#include "lifting.hpp"

namespace minmax {

struct SetVectors {
  const double *z, *F;
  Numbers step;  // dz and then the folded multipliers; it may come in with a guess at them
};

// z need not be in the set. The residual that it reports is that of `Lifting::residual`.
Outcome solve_in_set(const Lifting& lifting, const BlockMatrix& J, const Request& request,
                     SetVectors& vectors);

// The same over a box, for a Jacobian that is already made. An unknown counts as resting on a bound
// only if it is exactly there. In place of dz, `vectors.step` gets z + dz.
Outcome solve_in_box(const Domain& box, Jacobian& J, const Request& request, SetVectors& vectors);

}  // namespace minmax
