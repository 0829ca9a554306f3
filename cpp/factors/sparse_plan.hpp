// Whether to factor the matrices of one sparsity pattern or to iterate, by predicted time.
//
// Times are in nanoseconds on one core. Only their ratios decide between the two, and they ignore
// the number of threads, so that a result does not depend on it.
#pragma once

#include "../sparse/factors.hpp"
#include "../sparse/ordering.hpp"
#include "../sparse/signs.hpp"
#include "blocks.hpp"

namespace minmax {

class SparsePlan {
 public:
  SparsePlan(const sparse::Matrix& J, bool is_constrained)
      : size_(J.pattern->size),
        product_time_(J.values.size() + 6.0 * size_ + (is_constrained ? 0 : kCallTime)) {
    if (is_constrained) {
      analysis = std::make_shared<sparse::Analysis>(J.pattern, kInfinity);
      const auto has_pivot = [&](int slot) { return J.values[slot] > 0; };
      // The incomplete LU is of little use on a saddle with zeros on its diagonal.
      const std::vector<int>& diagonal = J.pattern->diagonal;
      const bool may_iterate = std::all_of(diagonal.begin(), diagonal.end(), has_pivot);
      const double steps = steps_in(factor_time());
      if (steps == kInfinity || (may_iterate && steps > kFewestStepsInAll)) affordable = steps / 2;
      return;
    }
    if (J.values.size() > kFewEntries) {
      const double width = widest_level(*J.pattern);  // the guesses hold roughly on grids
      compare(time_of(20 * width * width * width, 40 * width * width));
      affordable = std::min(affordable, kStepsBeforeAnalysis);
    }
    if (!affordable) analyse(J);
  }

  double factor_time() const {
    return triangles_ * time_of(analysis->operations, analysis->entries);
  }
  double cost_in_solves() const {
    return factor_time() / (0.7 * analysis->entries + product_time_);
  }

  // Gives GMRES a short trial after 1, 2, 4, … matrices that were factored. The matrix on which it
  // failed may have been the worst, as the one at a start often is.
  void start_matrix() {
    if (affordable) return;
    ++matrices_factored_;
    if ((matrices_factored_ & (matrices_factored_ - 1)) == 0) compare(factor_time() / 3);
  }

  // Takes note of GMRES steps that were enough.
  void count(const sparse::Matrix& J, int steps) {
    steps_spent_ += steps;
    if (analysis) return compare(factor_time());
    if (steps_spent_ > kStepsBeforeAnalysis) reconsider(J, steps / 2.0);
  }

  // After `spent` GMRES steps that were not enough, replaces the guess by the exact cost.
  void reconsider(const sparse::Matrix& J, double spent) {
    if (!analysis) analyse(J);
    if (affordable < kInfinity && affordable <= 2 * spent) affordable = 0;
  }

  std::shared_ptr<const sparse::Analysis> analysis;  // it is made at the latest with the factors
  // The GMRES steps after which to `reconsider`. It is 0 once factors are the better way, and
  // infinite if they would take too much memory.
  double affordable = 0;

 private:
  // With this few entries the exact analysis costs less than a wrong guess at its result.
  static constexpr size_t kFewEntries = 100'000;
  // Factors are made at once if they cost fewer GMRES steps than iterating would need: for one
  // solve, or for all those of a constrained step.
  static constexpr double kFewestSteps = 12, kFewestStepsInAll = 200;
  // After this many steps, the time of the exact analysis is a small part of what has been spent.
  static constexpr double kStepsBeforeAnalysis = 300;
  // Without constraints, GMRES calls its products through Python.
  static constexpr double kCallTime = 10'000;

  double time_of(double operations, double entries) const {
    return operations / 60 + 2.5 * entries + 20.0 * size_;
  }
  // A step is a product and a solve with the incomplete LU.
  double steps_in(double time) const { return time / product_time_ / 2; }
  void compare(double time) { affordable = steps_in(time) > kFewestSteps ? steps_in(time) : 0; }

  void analyse(const sparse::Matrix& J) {
    analysis = std::make_shared<sparse::Analysis>(J.pattern, kInfinity);
    if (2 * steps_in(factor_time()) > kFewestSteps) {  // or else symmetry cannot matter
      Numbers signs(size_, 1.0);
      std::vector<int> pending;
      triangles_ = update_signs(J, signs, pending) ? 1 : 2;
    }
    compare(factor_time());
  }

  const int size_;
  const double product_time_;
  int triangles_ = 1, matrices_factored_ = 0;
  double steps_spent_ = 0;
};

}  // namespace minmax
