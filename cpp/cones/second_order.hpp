// Second-order cones, each of vectors x = (x₀, x̄) with ‖x̄‖ ≤ x₀: a head and a tail. The eigenvalues
// of x are x₀ ± ‖x̄‖, and x∘y = (xᵀy, x₀ȳ + y₀x̄).
//
// These cones hold the last entries of w, all the heads and then all the tails. The multiplier λ of
// a ball is such a vector. G there is (r, c − z), and λ̄ is the force on the ball's members.
#pragma once

#include "cone.hpp"

namespace minmax {

struct SecondOrderCones {
  Index count() const { return starts.size() - 1; }
  Index first_tail() const { return first + count(); }
  Span tail(Index k) const { return {first_tail() + starts[k], first_tail() + starts[k + 1]}; }

  // The nearest point of the cones.
  void project(Numbers& w) const;
  // The point of the cones with the same forces, or with none where a head is not positive.
  void pull_in(Numbers& w) const;
  // Writes the cones' entries of the shortest member of value + N(w).
  void unresisted(const Numbers& w, const Numbers& value, Numbers& result) const;
  // Restates G as the user sees it, with one multiplier for each ball: λ̄ is turned along the
  // radius, and each head becomes the slack. The heads must be constant.
  void align(const Numbers& w, Numbers& value) const;
  // The λ₀/r that each ball adds to the diagonal at its members, or nothing if there is no ball.
  Numbers curvatures(const Numbers& w, const Numbers& value) const;
  // Replaces each head of G by its least eigenvalue, the slack.
  void find_slacks(Numbers& value) const;

  // Says where the projection of the gradient step w − unit²·value lies.
  void guess_at(const Numbers& unit, const Numbers& w, const Numbers& value, Guess& guess) const;
  // Moves w to that projection, taken to lie where `guess` says. Its derivative is (I + unit²D)⁻¹.
  void hold(const Guess& guess, const Numbers& unit, const Numbers& value, Numbers& w,
            Scaling& D) const;
  // Removes the part of a force that such a D holds, and that across the axes if it `is_balanced`.
  void drop_held(const Scaling& D, bool is_balanced, Numbers& force) const;

  Index first = 0;
  std::vector<int> starts{0};
  std::vector<int> members;  // the unknown on which each entry of a tail acts
  Numbers apexes;            // where the cones are, for each entry from `first` on
  // Whether G is constant at the heads. It is then never 0, so no multiplier ends inside its cone.
  bool has_constant_heads = true;
};

// Their pairs, with the scaling of Nesterov and Todd. `rises` holds dw₀ − qᵀdw̄ for each move
// when it is completed. Both arguments must outlive the pairs.
std::unique_ptr<Cone> second_order_pairs(const SecondOrderCones& cones, const Numbers& rises);

}  // namespace minmax
