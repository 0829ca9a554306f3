// The proximal terms that let a step exist when J is singular: one shift of the equilibrated matrix
// for the problem's own unknowns, and one for the multipliers.
//
// Factors without pivoting are accurate while the product of the two is not far below rounding. But
// a shift holds back every direction whose curvature is smaller than itself. So each is lowered
// when it shapes the step, and the one that shapes it less is raised when a solve fails.
#pragma once

#include "box.hpp"

namespace minmax {

class Regularisation {
 public:
  explicit Regularisation(Index first_multiplier) : first_multiplier_(first_multiplier) {}

  void add_to(Numbers& diagonal, const Numbers& unit) const {
    for (size_t i = 0; i < unit.size(); ++i) diagonal[i] += shifts_[side(i)] / (unit[i] * unit[i]);
  }

  // `gap` is the sum of the complementary products, with which each term δ‖dw‖² is compared.
  void observe(const Numbers& step, const Numbers& unit, double gap) {
    double squares[2] = {};
    for (size_t i = 0; i < unit.size(); ++i) squares[side(i)] += std::pow(step[i] / unit[i], 2);
    for (const int k : {0, 1}) {
      terms_[k] = shifts_[k] * squares[k];
      if (terms_[k] > kSettings.shift_of_gap * gap)
        shifts_[k] = std::max(shifts_[k] / kSettings.shift_stride, kSettings.least_shift);
    }
  }

  // False if there is no room to.
  bool raise() {
    const int k = terms_[1] < terms_[0];
    if (shifts_[k] >= kSettings.most_shift) return false;
    shifts_[k] *= kSettings.shift_stride * kSettings.shift_stride,
        terms_[k] *= kSettings.shift_stride * kSettings.shift_stride;
    return true;
  }

 private:
  int side(Index i) const { return i >= first_multiplier_; }

  Index first_multiplier_;
  double shifts_[2] = {kSettings.first_shift, kSettings.first_shift}, terms_[2] = {};
};

}  // namespace minmax
