// Linear solves on one face of the lifted box, for a solution's derivative or a last Newton step:
//
//     DG(w)·diag(units)·x = b,  or its transpose.
//
// An unknown whose unit is 0 is held on its bound, and its x is 0. One that is beside a bound on
// which F is infinite has its distance r for its unit. Its x is then a change in log r, so its
// column has an ordinary size. Any other unknown has the unit 1.
//
// Redundant constraints make the matrix singular, and so do solutions that are not isolated. A
// slightly damped matrix is factored, and refinement removes the damping. For a monotone G that
// converges whenever the system has a solution.
#pragma once

#include "../factors/shifted_system.hpp"

namespace minmax {

// As a Jacobian it is L·K·R, with diagonals L and R that give every block entries of order 1.
class FaceSystem final : private IndirectJacobian {
 public:
  // K is DG(w), and its first `dim` unknowns are z. For the transpose it is the DG that is made
  // from DFᵀ, which is DGᵀ but for the signs of the multipliers. `slopes` are each ∂F/∂(log r), if
  // K is too inexact to have them.
  FaceSystem(Jacobian& K, Index dim, const Numbers& units, bool is_transposed,
             const Numbers& slopes = {});
  FaceSystem(const FaceSystem&) = delete;

  // Returns 0 if x can be trusted. Otherwise it is the relative residual, or NaN if K is not
  // finite.
  // Refinement also ends at a residual that is `negligible` once it is multiplied by √compliance.
  double solve(const Numbers& b, Numbers& x, double negligible = 0);
  // About how far a force of 1 moves that unknown.
  double compliance(Index i) const { return left_[i] * right_[i] * unit_[i] * unit_[i]; }

 private:
  void scale_z(Index dim, const Numbers& slopes);
  void scale_multipliers(Index dim);
  void damp(double damping);
  double refine(const Numbers& right, Numbers& x, double negligible, bool is_rough);

  void multiply(const double* x, double* product) override;
  void column_squares(const double* weights, double* squares) override;
  bool factor(const double* scale, const double* added) override;
  void solve(const double* b, double* x) override;
  Jacobian& inner() const override { return K_; }

  Jacobian& K_;
  const Numbers units_;
  const bool is_transposed_;
  Numbers left_, right_, tilt_, unit_, spare_;  // L, R, √(L/R), and Ruiz's scale on top of them
  // What is added to the diagonal of L·K·R, and what it has there that only its products show.
  Numbers added_, hidden_;
  double of_force_ = 1, damping_ = 0;
  ShiftedSystem damped_;
};

}  // namespace minmax
