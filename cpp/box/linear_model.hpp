// What the steps in a box share: the Jacobian with its scaling, and the factors of the last system.
#pragma once

#include "../cones/step_system.hpp"
#include "regularisation.hpp"

namespace minmax {

struct LinearModel {
  LinearModel(const Domain& domain, Jacobian& first, Index dim)
      : J(&first), first_multiplier(dim), regularisation(dim), system(domain.cones) {}

  void multiply(const Numbers& x, Numbers& product) const {
    product.resize(x.size());
    J->multiply(x.data(), product.data());
  }
  // Factors J + D, regularised.
  void factor() {
    regularisation.add_to(D.diagonal, unit);
    system.factor(*J, unit, D);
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
  const Index first_multiplier;
  Numbers unit;  // the size of each unknown
  Regularisation regularisation;
  Scaling D;
  StepSystem system;
};

}  // namespace minmax
