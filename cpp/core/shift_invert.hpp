// The fast path: one factorisation of J + σI serves every shift λ near σ.
//
// With M = (J + σI)⁻¹ and dz = Mt, the system (J + λI)dz = −F is (I + (λ − σ)M)t = −F. An Arnoldi
// basis of M does not depend on λ, so the root is found on its small Hessenberg matrix. Newton's
// method on the true residual then removes what the rounding of the factors left.
#pragma once

#include "equation.hpp"

namespace minmax {

// Writes the best step found, which need not be a success.
Outcome solve_by_shift_invert(ShiftedFactors& factors, Path path, const Equation& equation,
                              double* dz);

}  // namespace minmax
