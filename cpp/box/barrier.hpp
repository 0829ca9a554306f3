// Mehrotra's predictor-corrector steps for a monotone G over a box and cones.
//
// Each finite bound has a gap g > 0 and a dual s > 0. With G = Σ ±s and gs = t, eliminating the
// duals from Newton's equations leaves (J + D)dw = −G + Σ ±t/g, where the diagonal D = Σ s/g. Any
// other cone has a product and a D of its own.
#pragma once

#include <array>

#include "active_set.hpp"

namespace minmax {

// A Newton direction, and the longest step along it.
struct Direction {
  Numbers w, force, change;   // dw, the right side that gave it, and J·dw
  std::array<Move, 2> moves;  // for each kind of cone
  double length = 0;
};

// The gaps and duals of an interior point.
class Barrier {
 public:
  Barrier(const Domain& box, LinearModel& model);

  // Writes where a step with D = I leads, moved well inside the box.
  void first_point(const Point& from, Numbers& w);
  // Sets duals that balance G as far as they can, at a point on the way to the first.
  void start_at(const Point& point);
  // The next direction. It aims at a mean product of at least `least_centring` times the present.
  const Direction& direction(const Numbers& value, double least_centring);
  void advance(double length, Point& point);

  double mean_product() const { return mean_product_; }
  double total_product() const { return mean_product_ * count(); }
  // The residual of a point at which the duals balance G exactly.
  double own_residual() const;
  // The scaled norm of G less the bounds' forces.
  double imbalance(const Numbers& value);
  // The unknowns that the last step showed to be converging to their bounds.
  const Guess& guess() const { return guess_; }
  // Whether that guess is worth a Newton step of its own.
  bool is_settled() const { return is_settled_; }

 private:
  Index count() const { return at_.size(); }
  double gap_at(Index k, const Numbers& w) const { return signs_[k] * (w[at_[k]] - bounds_[k]); }
  void update_mean_product();
  void solve_for(const Numbers& value, Direction& direction);
  void complete(Direction& direction) const;
  void predict_and_correct(const Numbers& value, double least_centring);
  void correct_for_curvature(const Numbers& value, double level);
  void aim(double level, double weight, Direction& direction) const;
  void correct_centrality(const Numbers& value, double level);
  double weigh_multipliers(const Point& from, double distant);

  const Domain& box_;
  LinearModel& model_;
  // For each bound: its unknown, 1 for a lower one and −1 for an upper one, and its value. To
  // choose the start, the head of a second-order cone counts as one more.
  std::vector<int> at_;
  Numbers signs_, bounds_, work_;
  std::vector<std::unique_ptr<Cone>> cones_;
  std::vector<char> is_distant_;
  double first_gaps_ = 1, first_duals_ = 1, mean_product_ = 0;
  Direction direction_, trial_;
  Guess guess_;
  bool is_settled_ = false;
};

}  // namespace minmax
