#include "projection.hpp"

namespace minmax {
namespace {

constexpr double kRoundoff = std::numeric_limits<double>::epsilon();
// Bisection alone reaches rounding in fewer trials.
constexpr int kMostTrials = 200;
// A ball that needs a smaller t than this touches the rest of the set in one point, or in none.
constexpr double kLeastShare = 1e-100;

// The group of each variable, or −1; or nothing if two groups share a variable.
std::optional<std::vector<Index>> owners(const SparseRows& groups, Index dim) {
  std::vector<Index> found(dim, -1);
  for (Index g = 0; g < groups.count(); ++g) {
    for (int k = groups.starts[g]; k < groups.starts[g + 1]; ++k) {
      if (std::exchange(found[groups.columns[k]], g) >= 0) return {};
    }
  }
  return found;
}

// A sum whose rounding does not grow with the number of terms (Knuth's two-sum).
struct ExactSum {
  void add(double term) {
    const double total = high + term, taken = total - high;
    low += (high - (total - taken)) + (term - taken);
    high = total;
  }
  double value() const { return high + low; }

  double high = 0, low = 0;
};

}  // namespace

std::optional<Projection> Projection::of(const FeasibleSet& set) {
  if (set.A.count() > set.simplices) return {};
  const auto simplex_of = owners(set.A, set.dim()), ball_of = owners(set.balls, set.dim());
  if (!simplex_of || !ball_of) return {};
  Projection made(set);
  for (const Index simplex : *simplex_of) made.is_in_simplex_.push_back(simplex >= 0);
  for (Index g = 0; g < set.simplices; ++g) {
    const int *first = &set.A.columns[set.A.starts[g]], *last = first + set.A.row(g).size();
    const Index ball = (*ball_of)[*first];
    if (std::any_of(first, last, [&](int i) { return (*ball_of)[i] != ball; })) return {};
    if (ball >= 0) made.simplices_in_.resize(set.balls.count());
    (ball < 0 ? made.other_simplices_ : made.simplices_in_[ball]).push_back(g);
  }
  return made;
}

double Projection::step(const double* z, const double* F, Numbers& s, Multipliers& found) const {
  const Box& box = set_->box;
  s.resize(box.size());
  for (Index i = 0; i < box.size(); ++i) {
    s[i] = is_in_simplex_[i] ? -F[i] : -natural_error(z[i], F[i], box.lower[i], box.upper[i]);
  }
  thread_local Numbers misses;
  misses.clear();
  for (const Index g : other_simplices_)
    misses.push_back(onto_simplex(g, z, s.data(), found.rows[g]));
  found.balls.resize(set_->balls.count());
  for (Index b = 0; b < set_->balls.count(); ++b)
    misses.push_back(onto_ball(b, z, F, s.data(), found));
  return length(misses);
}

// Newton's method on Σ clip(s − θ), which is piecewise linear, in a bracket. `s` comes in
// unclipped.
double Projection::onto_simplex(Index simplex, const double* z, double* s, double& theta) const {
  const Box& box = set_->box;
  const Span row = set_->A.row(simplex);
  const int *first = &set_->A.columns[row.begin], *last = first + row.size();
  const double total = set_->row_limits.upper[simplex];
  const auto clipped = [&](int i, double v) {
    return std::min(std::max(v, box.lower[i] - z[i]), box.upper[i] - z[i]);
  };
  ExactSum shortfall{-total, 0};
  double low = kInfinity, high = -kInfinity;
  for (const int* i = first; i != last; ++i) {
    shortfall.add(z[*i]);
    low = std::min(low, s[*i] - (std::min(box.upper[*i], box.lower[*i] + total) - z[*i]));
    high = std::max(high, s[*i] - (box.lower[*i] - z[*i]));
  }
  theta = std::min(std::max(theta, low), high);
  double excess = 0, free = 0;
  for (int trial = 1;; ++trial) {
    ExactSum sum = shortfall;
    free = 0;
    for (const int* i = first; i != last; ++i) {
      const double moved = s[*i] - theta, part = clipped(*i, moved);
      sum.add(part), free += part == moved;
    }
    excess = sum.value();
    const bool is_open = std::abs(excess) > 4 * kRoundoff * (total + free * std::abs(theta)) &&
                         high - low > kRoundoff * (std::abs(theta) + total / row.size());
    if (!is_open || trial == kMostTrials) break;
    (excess > 0 ? low : high) = theta;
    const double newton = theta + excess / std::max(free, 1.0);
    theta = free > 0 && low < newton && newton < high ? newton : low / 2 + high / 2;
  }
  // What θ is too coarse to express is shared among the free variables.
  for (const int* i = first; i != last; ++i) {
    const double moved = s[*i] - theta;
    s[*i] = clipped(*i, clipped(*i, moved) == moved ? moved - excess / free : moved);
    shortfall.add(s[*i]);
  }
  return std::abs(shortfall.value());
}

// The Illinois method on the distance from the center, which grows with t.
double Projection::onto_ball(Index ball, const double* z, const double* F, double* s,
                             Multipliers& found) const {
  const SparseRows& balls = set_->balls;
  const Box& box = set_->box;
  const Span members = balls.row(ball);
  const double radius = set_->radii[ball];
  const std::vector<Index> none, &simplices = simplices_in_.empty() ? none : simplices_in_[ball];
  double miss = 0;
  // The trials read the members' numbers side by side, so that their loop is vectorised.
  const Index n = members.size();
  thread_local Numbers room;
  room.resize(6 * n);
  double *offsets = room.data(), *step = offsets + n, *force = step + n, *outward = force + n;
  double *from_upper = outward + n, *from_lower = from_upper + n;
  const int* columns = balls.columns.data() + members.begin;
  for (Index k = 0; k < n; ++k) {
    const int i = columns[k];
    force[k] = F[i], outward[k] = z[i] - balls.values[members.begin + k];
    from_upper[k] = is_in_simplex_[i] ? -kInfinity : z[i] - box.upper[i];
    from_lower[k] = is_in_simplex_[i] ? kInfinity : z[i] - box.lower[i];
  }
  const auto write_step = [&] {
    for (Index k = 0; k < n; ++k) s[columns[k]] = step[k];
  };
  const auto overshoot = [&](double t) {
    for (Index k = 0; k < n; ++k) {
      const double mixed = t * force[k] + (1 - t) * outward[k];
      step[k] = -std::min(std::max(mixed, from_upper[k]), from_lower[k]);
    }
    if (!simplices.empty()) {
      write_step();
      miss = 0;
      for (const Index g : simplices) miss += onto_simplex(g, z, s, found.rows[g]);
      for (Index k = 0; k < n; ++k) step[k] = s[columns[k]];
    }
    for (Index k = 0; k < n; ++k) offsets[k] = outward[k] + step[k];
    return distance(offsets, nullptr, n) - radius;
  };
  double t = 1, low = 0, high = 1, side = 0, over = overshoot(1), above = over;
  double below = above > 0 ? std::min(overshoot(0), 0.0) : 0;
  for (int trial = 0; trial < kMostTrials && above > 0; ++trial) {
    t = std::max(low - (high - low) * below / (above - below), kRoundoff * high);
    over = overshoot(t);
    if (std::abs(over) <= 4 * kRoundoff * radius || t <= kLeastShare) break;
    if (over > 0) {
      high = t, above = over, below /= side > 0 ? 2 : 1;
    } else {
      low = t, below = over, above /= side < 0 ? 2 : 1;
    }
    side = over;
    if (!(high - low > kRoundoff * high)) break;
  }
  write_step();
  for (const Index g : simplices) found.rows[g] /= t;
  found.balls[ball] = radius * (1 / t - 1);
  return miss + (t < 1 ? std::abs(over) : 0);
}

}  // namespace minmax
