// The reduction of a feasible set to a box and cones, by making its multipliers unknowns.
//
// Each constraint is c(z) ∈ K for an affine c: b − Az is 0 or has a sign, with rows scaled to unit
// length, and (r, c − z) is in a second-order cone. With a multiplier in the dual of each cone,
//
//     G(z, μ, λ₀, λ̄) = (F(z) + Aᵀμ + λ̄,  b − Az,  r,  c − z)
//
// is monotone, is affine if F is, and has the same solutions.
//
// The user has one multiplier ν for each ball, with λ̄ = ν(z − c)/r, so that ν = λ₀ within the ball.
// A folded w has ν in place of λ, and its G has (r² − ‖z − c‖²)/2r there. Results, and the
// derivatives of solutions, use that form.
#pragma once

#include "../factors/jacobian.hpp"
#include "projection.hpp"

namespace minmax {

// It never changes, so threads may share it.
class Lifting {
 public:
  explicit Lifting(FeasibleSet finished);
  Lifting(const Lifting&) = delete;

  const FeasibleSet& set() const { return set_; }
  const Domain& box() const { return box_; }
  const Domain& folded_box() const { return set_.radii.empty() ? box_ : folded_box_; }
  const std::optional<Projection>& projection() const { return projection_; }
  Index dim() const { return set_.dim(); }
  // For each μ, its row of A and the length of that row.
  const std::vector<Index>& rows() const { return rows_; }
  const Numbers& lengths() const { return lengths_; }
  // The residual in the user's units, as far as w and G show it with no projection.
  Measure measure() const;

  // The projection of z if there is a direct one, and otherwise the nearest point of the box.
  Numbers first_point(const double* z) const;
  // z with the projection's multipliers if there is one. Otherwise it has those in `entries`, the
  // user's vector, or 0 if that is null. It is folded. `step` gets the projection's, if any.
  Numbers lifted(const double* z, const double* F, const double* entries, Numbers& step) const;
  // Between λ and ν, for balls that act at z + step. A null step is 0. Neither may be part of
  // a w that is unfolded.
  void fold(Numbers& w, const double* z, const double* step) const;
  void unfold(Numbers& w, const double* z, const double* step) const;
  // Writes G(w), from F at w's z. Here and in `residual`, w may be folded.
  void evaluate(const Numbers& w, const double* F, Numbers& value) const;
  // The residual that decides success, which is infinite for NaN.
  double residual(const Numbers& w, const double* F, const Numbers& value) const;
  // The multipliers for which that residual is computed, as the user's vector. w is folded.
  void write_multipliers(const Numbers& w, const Numbers& value, double* entries) const;
  // DG, from DF.
  std::unique_ptr<Jacobian> jacobian(BlockMatrix J, Jacobian* earlier) const;
  // The same for a folded w.
  std::unique_ptr<Jacobian> folded_jacobian(const Numbers& w, BlockMatrix J,
                                            Jacobian* earlier) const;

 private:
  class WithCones;

  Index first_ball() const { return box_.cones.first; }
  Block border(const Numbers& entries, const std::vector<int>& starts,
               const std::vector<int>& columns, Span rows, bool of_y, Index first) const;
  Block axes_of(const Numbers& axes, bool of_y) const;
  std::unique_ptr<Jacobian> bordered(BlockMatrix J, const Numbers& axes, Jacobian* earlier) const;
  Multipliers multipliers_in(const Numbers& w) const;
  void add_forces(const double* z, const Multipliers& found, double sign, double* force) const;
  double height(Index row, const double* z) const;
  double relative_distance(Index ball, const double* z, const double* step = nullptr) const;

  const FeasibleSet set_;
  std::optional<Projection> projection_;
  Domain box_, folded_box_;
  // For each μ: its row of A, that row's length and limit, and the row at unit length with its
  // columns counted within its player.
  std::vector<Index> rows_;
  Numbers lengths_, targets_;
  SparseRows normals_;
  std::vector<int> ball_columns_;  // counted in the same way
  Index balls_of_x_ = 0;
  // Where the equalities of x and of y, and then their inequalities, begin.
  Index kind_starts_[5] = {};
};

}  // namespace minmax
