// Newton's step on a guess at which constraints are active.
#pragma once

#include "linear_model.hpp"

namespace minmax {

// Writes the point of the box at which the linear model of G is 0 off the guess, with that model's
// value and residual. While that residual is above `goal`, and corrections of the guess are few and
// falling, it corrects the guess and tries again: the primal-dual active-set method.
void active_set_step(const Domain& box, const Measure& measure, LinearModel& model,
                     const Point& from, Guess guess, double goal, double tol, Point& end);

}  // namespace minmax
