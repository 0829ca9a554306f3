// The orthant: a gap and a dual for each finite bound. Its projection is the box's `clip`.
#pragma once

#include "cone.hpp"

namespace minmax {

class Orthant final : public Cone {
 public:
  // For each bound: its unknown, and 1 for a lower one or −1 for an upper one.
  Orthant(const int* at, const double* signs, Index count) : at_(at), signs_(signs), n_(count) {}

  void start(const Numbers&, const Numbers&, const double* gaps, const double* duals) override {
    gaps_.assign(gaps, gaps + n_), duals_.assign(duals, duals + n_);
    inverse_gaps_.resize(n_), inverse_duals_.resize(n_);
    invert();
  }
  double product() const override { return dot(gaps_, duals_); }
  double product_after(const Move& move, double length) const override {
    double sum = 0;
    for (Index k = 0; k < n_; ++k) sum += product_at(k, move, length);
    return sum;
  }
  double own_squares() const override {
    double squares = 0;
    for (Index k = 0; k < n_; ++k) squares += std::pow(std::min(gaps_[k], duals_[k]), 2);
    return squares;
  }
  void subtract_duals(Numbers& value) const override {
    for (Index k = 0; k < n_; ++k) value[at_[k]] -= signs_[k] * duals_[k];
  }

  void add_scaling(Scaling& D) override {
    for (Index k = 0; k < n_; ++k) D.diagonal[at_[k]] += duals_[k] * inverse_gaps_[k];
  }
  void aim(double level, const Move& earlier, double weight, Move& move) const override {
    move.targets.assign(n_, level);
    for (Index k = 0; k < n_ && weight > 0; ++k)
      move.targets[k] -= weight * earlier.gaps[k] * earlier.duals[k];
  }
  void recentre(const Move& earlier, double length, double level, Move& move) const override {
    move.targets.resize(n_);
    for (Index k = 0; k < n_; ++k)
      move.targets[k] = earlier.targets[k] + towards_centre(product_at(k, earlier, length), level);
  }
  void subtract_pull(const Move& move, Numbers& force) const override {
    for (Index k = 0; k < n_; ++k) force[at_[k]] -= signs_[k] * move.targets[k] * inverse_gaps_[k];
  }
  double complete(const Numbers& dw, Move& move) const override {
    move.gaps.resize(n_), move.duals.resize(n_);
    for (Index k = 0; k < n_; ++k) move.gaps[k] = signs_[k] * dw[at_[k]];
    double fastest = 0;
    for (Index k = 0; k < n_; ++k) {
      const double gap = move.gaps[k];
      move.duals[k] = (move.targets[k] - duals_[k] * gap) * inverse_gaps_[k] - duals_[k];
      fastest =
          std::max(fastest, -std::min(gap * inverse_gaps_[k], move.duals[k] * inverse_duals_[k]));
    }
    return fastest;
  }
  void advance(const Numbers&, const Move& move, double length, Guess& guess) override {
    for (Index k = n_; k-- > 0;) {
      const double gap = length * move.gaps[k], dual = length * move.duals[k];
      if (gap * inverse_gaps_[k] < dual * inverse_duals_[k]) guess[at_[k]] = signs_[k] > 0 ? -1 : 1;
      gaps_[k] += gap, duals_[k] += dual;
    }
    invert();
  }

 private:
  double product_at(Index k, const Move& move, double length) const {
    return (gaps_[k] + length * move.gaps[k]) * (duals_[k] + length * move.duals[k]);
  }
  void invert() {
    for (Index k = 0; k < n_; ++k)
      inverse_gaps_[k] = 1 / gaps_[k], inverse_duals_[k] = 1 / duals_[k];
  }

  const int* const at_;
  const double* const signs_;
  const Index n_;
  Numbers gaps_, duals_, inverse_gaps_, inverse_duals_;
};

}  // namespace minmax
