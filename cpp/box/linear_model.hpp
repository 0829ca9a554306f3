// What the steps in a box share: the Jacobian with its scaling, and the factors of the last system.
#pragma once

#include "../factors/shifted_system.hpp"
#include "regularisation.hpp"

namespace minmax {

// The matrix is J + diag(shifts).
struct LinearModel {
  LinearModel(Jacobian& first, Numbers added, Index dim)
      : J(&first), shifts(std::move(added)), first_multiplier(dim), regularisation(dim) {}

  void multiply(const Numbers& x, Numbers& product) const {
    product.resize(x.size());
    J->multiply(x.data(), product.data());
    for (size_t i = 0; i < shifts.size(); ++i) product[i] += shifts[i] * x[i];
  }
  // The matrix times the `step` of the last checked solve, which has done most of the work.
  void last_change(const Numbers& step, Numbers& product) const {
    product = system.change();
    for (size_t i = 0; i < shifts.size(); ++i) product[i] += shifts[i] * step[i];
  }
  // Zeros, but infinity for the unknowns that the box fixes; `factor` adds this to the matrix.
  Numbers& blank_diagonal(const Box& box) {
    diagonal.resize(box.size());
    for (Index i = 0; i < box.size(); ++i) diagonal[i] = box.is_fixed(i) ? kInfinity : 0;
    return diagonal;
  }
  void factor() {
    for (size_t i = 0; i < shifts.size(); ++i) diagonal[i] += shifts[i];
    regularisation.add_to(diagonal, unit);
    system.factor(*J, unit, diagonal, 0);
  }
  // The norm of a vector like G, once the matrix is equilibrated.
  double scaled_length(const Numbers& force) const {
    double squares = 0;
    for (size_t i = 0; i < force.size(); ++i)
      squares += (unit[i] * force[i]) * (unit[i] * force[i]);
    return std::sqrt(squares);
  }

  double rtol() const {
    return J->is_coarse() ? kSettings.coarse_solve_rtol : kSettings.solve_rtol;
  }

  Jacobian* J;
  const Numbers shifts;  // or empty, for none
  const Index first_multiplier;
  Numbers unit;  // the size of each unknown
  Regularisation regularisation;
  Numbers diagonal;
  ShiftedSystem system;
};

}  // namespace minmax
