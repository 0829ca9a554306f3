// The real Schur form T = Z·schur·Zᵀ of a symmetric or skew tridiagonal T.
#pragma once

#include "lapack.hpp"
#include "vectors.hpp"

namespace minmax {

// Reduces a skew A, of which it reads the lower triangle, and stores the result as dsytrd does.
void tridiagonalise_skew(Matrix& A, Vector& reflector_weights);

// Each vector has T's order, and is overwritten. Both return false if LAPACK does not converge.
bool schur_of_symmetric(const Lapack& lapack, Vector& diagonal, Vector& subdiagonal, Matrix& schur,
                        Matrix& Z);
bool schur_of_skew(const Lapack& lapack, Vector& subdiagonal, Matrix& schur, Matrix& Z);

}  // namespace minmax
