// Solves with J + D, where D is a `Scaling`, by eliminating the tails of the second-order cones.
//
// Let a ball's block of D⁻¹ have the eigenvalues a₊, a₋ and α, and let f be the force in its rows.
// With β = (a₊ + a₋)/2 − α and one new unknown t, which takes the head's place,
//
//     dλ̄ = α(dz − f̄) + (t − (α − a₋)f₀)q,     t/β − qᵀdz = −f₀ − qᵀf̄.
//
// So a ball of any size adds αI on its members and one row q to the matrix that is factored.
#pragma once

#include "../factors/shifted_system.hpp"
#include "second_order.hpp"

namespace minmax {

// The methods are those of ShiftedSystem, for vectors as long as w.
class StepSystem : private ShiftedSystem {
 public:
  explicit StepSystem(const SecondOrderCones& cones) : cones_(cones) {}

  bool factor(Jacobian& J, const Numbers& unit, const Scaling& D);
  void solve(const Numbers& force, Numbers& step, double rtol, bool insists) {
    ShiftedSystem::solve(reduced(force), room_for(step), rtol, insists);
    expand(force, step);
  }
  void solve_roughly(const Numbers& force, Numbers& step) {
    ShiftedSystem::solve_roughly(reduced(force), room_for(step));
    expand(force, step);
  }
  void improve(const Numbers& force, Numbers& step, double rtol);
  // J·step, for the step of the last `solve` or `improve`.
  void change(const Numbers& step, Numbers& product) const;
  // Each cone's dλ₀ − qᵀdλ̄ in the last solve, which is far below the rounding of those terms.
  const Numbers& rises() const { return rises_; }
  // The norm in which a solve measures its residual.
  double scaled_length(const Numbers& force);

  using ShiftedSystem::factorizations, ShiftedSystem::is_usable, ShiftedSystem::solves;

 private:
  struct Compliance {
    double across, against;  // α and a₋
  };

  const Numbers& reduced(const Numbers& force);
  Numbers& room_for(Numbers& step) { return cones_.count() ? step_ : step; }
  void expand(const Numbers& force, Numbers& step);

  const SecondOrderCones& cones_;
  Jacobian* whole_ = nullptr;
  std::vector<Compliance> compliances_;
  Numbers axes_, diagonal_, force_, step_, rises_, scaled_;
};

}  // namespace minmax
