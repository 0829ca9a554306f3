// The feasible sets of the members of a batch, read from Python.
#pragma once

#include "../box/lifting.hpp"
#include "box_blocks.hpp"

namespace minmax {

// The members' sets: all the same, or each with its own totals, radii and centres.
class MemberSets {
 public:
  MemberSets(const Lifting& shared, const Contiguous& numbers) : shared_(shared) {
    const FeasibleSet& set = shared.set();
    const Index width = set.simplices + set.radii.size() + set.balls.values.size();
    if (numbers.ndim() != 2 || (numbers.shape(1) != 0 && numbers.shape(1) != width)) {
      throw py::value_error("the sets' numbers have the wrong shape");
    }
    count_ = numbers.shape(0);
    for (Index k = 0; k < count_ && numbers.shape(1) > 0; ++k) {
      FeasibleSet own = set;
      const double* totals = numbers.data() + k * width;
      const double *radii = totals + set.simplices, *centers = radii + set.radii.size();
      std::copy(totals, radii, own.row_limits.lower.begin());
      std::copy(totals, radii, own.row_limits.upper.begin());
      std::copy(radii, centers, own.radii.begin());
      std::copy(centers, totals + width, own.balls.values.begin());
      own_.emplace_back(std::move(own));
    }
  }

  Index count() const { return count_; }
  Index dim() const { return shared_.dim(); }
  Index order() const { return shared_.folded_box().size(); }
  const Lifting& operator[](Index k) const { return own_.empty() ? shared_ : own_[k]; }

 private:
  const Lifting& shared_;
  Index count_;
  std::deque<Lifting> own_;
};

}  // namespace minmax
