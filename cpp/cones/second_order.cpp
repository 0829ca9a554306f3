#include "second_order.hpp"

namespace minmax {
namespace {

// The length of the vector of entry(i), for i in the span, even if its square is out of range.
template <class Entry>
double length_over(Span span, Entry entry) {
  double squares = 0, largest = 0;
  for (Index i = span.begin; i < span.end; ++i) squares += entry(i) * entry(i);
  if (!(squares < 1e-280 || squares > 1e280)) return std::sqrt(squares);
  for (Index i = span.begin; i < span.end; ++i) largest = std::max(largest, std::abs(entry(i)));
  if (largest == 0) return 0;
  squares = 0;
  for (Index i = span.begin; i < span.end; ++i) squares += std::pow(entry(i) / largest, 2);
  return largest * std::sqrt(squares);
}

auto entries_of(const Numbers& v) {
  return [data = v.data()](Index i) { return data[i]; };
}

// The entries of w, seen from the apexes.
auto gaps_of(const SecondOrderCones& cones, const Numbers& w) {
  return [&cones, &w](Index i) { return w[i] - cones.apexes[i - cones.first]; };
}

// Calls write(i, Π(x)ᵢ) for one cone, unless x is in it, and says whether it did.
template <class Entry, class Write>
bool project_one(Index head, Span tail, Entry x, Write write) {
  const double size = length_over(tail, x), height = std::max(x(head) / 2 + size / 2, 0.0);
  if (size <= x(head)) return false;
  for (Index i = tail.begin; i < tail.end; ++i) write(i, height > 0 ? x(i) / size * height : 0);
  write(head, height);
  return true;
}

// The gradient step from cone k's multiplier, with ‖tail‖ = `size`, has the projection
// height·(1, q), and is `slack`·unit²·(1, −q) short of it. A constant head has an infinite unit.
struct Projected {
  Projected(const SecondOrderCones& cones, Index k, const Numbers& unit, const Numbers& w,
            const Numbers& value) {
    const Index head = cones.first + k;
    const auto gap = gaps_of(cones, w);
    square = unit[head] * unit[head];
    size = length_over(cones.tail(k), [&](Index i) { return gap(i) - square * value[i]; });
    slack =
        cones.has_constant_heads ? value[head] : (value[head] + (size - gap(head)) / square) / 2;
    height = size - square * slack;
  }

  double square, size, slack, height;
};

// The scaling W, with W·g = W⁻¹s = v, has the spectral form of `Scaling`. A move is kept as W·dg
// and W⁻¹ds, and a target t as the u with v∘u = t. See Vandenberghe, "The CVXOPT linear and
// quadratic cone program solvers". Near a solution x₀ − ‖x̄‖ would be all rounding, so each vector
// keeps the root of its determinant, x₀² − ‖x̄‖², as a number of its own. Places count from the
// first head.
class SecondOrderPairs final : public Cone {
 public:
  SecondOrderPairs(const SecondOrderCones& cones, const Numbers& rises)
      : cones_(cones), rises_(rises), n_(cones.count()), size_(cones.apexes.size()), pairs_(n_) {
    for (Numbers* v : {&gaps_, &duals_, &middle_, &axes_}) v->resize(size_);
  }

  void start(const Numbers& w, const Numbers& value, const double* gaps,
             const double* duals) override {
    for (Index i = n_; i < size_; ++i) gaps_[i] = w[cones_.first + i] - cones_.apexes[i];
    for (Index k = 0; k < n_; ++k) {
      const double share = length_over(tail(k), entries_of(gaps_)) / gaps[k];
      const double flatness = std::max((1 - share) * (1 + share), kSettings.rounding_error);
      const double reach = length_over(cones_.tail(k), entries_of(value));
      rescale(k, gaps[k] * std::sqrt(flatness), std::max(duals[k], reach));
    }
  }
  double product() const override { return dot(middle_, middle_); }
  double product_after(const Move& move, double length) const override {
    return product() + length * (dot(middle_, move.gaps) + dot(middle_, move.duals) +
                                 length * dot(move.gaps, move.duals));
  }
  double own_squares() const override {
    double squares = 0;
    for (Index k = 0; k < n_; ++k) {
      const Pair& p = pairs_[k];
      squares += std::pow(std::min(gaps_[k], p.least_dual), 2) +
                 std::pow(std::min(p.least_gap, duals_[k]), 2);
    }
    return squares;
  }
  void subtract_duals(Numbers& value) const override {
    for (Index i = 0; i < size_; ++i) value[cones_.first + i] -= duals_[i];
  }

  void add_scaling(Scaling& D) override {
    std::copy(axes_.begin() + n_, axes_.end(), D.axes.begin());
    for (Index k = 0; k < n_; ++k) {
      const auto [along, against, across] = pairs_[k].W;
      D.spectra[k] = {along * along, against * against, across * across};
    }
  }
  void aim(double level, const Move& earlier, double weight, Move& move) const override {
    move.targets.assign(size_, 0);
    for (Index k = 0; k < n_ && (weight > 0 || level > 0); ++k) {
      const auto gap = [&](Index i) { return -weight * earlier.gaps[i]; };
      if (weight > 0) multiply(k, gap, entries_of(earlier.duals), move.targets);
      move.targets[k] += level;
      divide(k, move.targets);
    }
  }
  void recentre(const Move& earlier, double length, double level, Move& move) const override {
    Numbers& t = move.targets;
    t.resize(size_);
    for (Index k = 0; k < n_; ++k) {
      multiply(
          k, [&](Index i) { return middle_[i] + length * earlier.gaps[i]; },
          [&](Index i) { return middle_[i] + length * earlier.duals[i]; }, t);
      const double size = length_over(tail(k), entries_of(t));
      const double upper = towards_centre(t[k] + size, level) / 2;
      const double lower = towards_centre(t[k] - size, level) / 2;
      const double share = upper == lower ? 0 : (upper - lower) / size;
      t[k] = upper + lower;
      for (Index i = tail(k).begin; i < tail(k).end; ++i) t[i] *= share;
      divide(k, t);
    }
    for (Index i = 0; i < size_; ++i) t[i] += earlier.targets[i];
  }
  void subtract_pull(const Move& move, Numbers& force) const override {
    double* own = force.data() + cones_.first;
    for (Index k = 0; k < n_; ++k)
      scale(k, move.targets.data(), [&](Index i, double pull) { own[i] -= pull; });
  }
  double complete(const Numbers& dw, Move& move) const override {
    move.gaps.resize(size_), move.duals.resize(size_);
    double fastest = 0;
    for (Index k = 0; k < n_; ++k) {
      double gap_mean = 0, gap_square = 0, dual_mean = 0, dual_square = 0;
      const auto write = [&](Index i, double gap) {
        const double v = middle_[i], dual = move.targets[i] - v - gap, sign = i == k ? 1 : -1;
        move.gaps[i] = gap, move.duals[i] = dual;
        gap_mean += sign * v * gap, gap_square += sign * gap * gap;
        dual_mean += sign * v * dual, dual_square += sign * dual * dual;
      };
      scale(k, dw.data() + cones_.first, write, &rises_[k]);
      const double unit = pairs_[k].inverse_root * pairs_[k].inverse_root;
      fastest = std::max({fastest, -Rates(unit * gap_mean, unit * gap_square).least,
                          -Rates(unit * dual_mean, unit * dual_square).least});
    }
    return fastest;
  }
  void advance(const Numbers& dw, const Move& move, double length, Guess& guess) override {
    for (Index i = n_; i < size_; ++i) gaps_[i] += length * dw[cones_.first + i];
    for (Index k = 0; k < n_; ++k) {
      const Pair old = pairs_[k];
      const double gap = gaps_[k], dual = duals_[k];
      const auto root_after = [&](const Numbers& change) {
        const Rates rate(lorentz(k, middle_, change), lorentz(k, change, change));
        return std::sqrt((1 + length * rate.least) * (1 + length * rate.most)) / old.inverse_root;
      };
      scale(k, move.duals.data(), [&](Index i, double change) { duals_[i] += length * change; });
      rescale(k, root_after(move.gaps) / old.W.across, root_after(move.duals) * old.W.across);
      const Pair& now = pairs_[k];
      guess[cones_.first + k] =
          gaps_[k] / gap < now.least_dual / old.least_dual
              ? -1
              : !cones_.has_constant_heads && duals_[k] / dual < now.least_gap / old.least_gap;
    }
  }

  // The scaling misjudges a sphere's curvature by as much as the pair's two products differ, and λ̄
  // then turns towards the radius only as fast as the root of the products falls. So beside its
  // sphere a ball's λ̄ is set along the radius, which leaves the user's residual as it is.
  void settle(Numbers& w, Numbers& value) override {
    for (Index k = 0; k < n_ && cones_.has_constant_heads; ++k) {
      const Pair& p = pairs_[k];
      if (p.W.against < kSettings.beside_sphere * p.W.across) continue;
      const double dual_root = p.W.across / p.inverse_root, ratio = gaps_[k] / duals_[k];
      for (Index i = tail(k).begin; i < tail(k).end; ++i) {
        gaps_[i] = -ratio * duals_[i];
        value[cones_.members[i - n_]] += gaps_[i] - std::exchange(w[cones_.first + i], gaps_[i]);
      }
      rescale(k, ratio * dual_root, dual_root);
    }
  }

 private:
  struct Pair {
    Scaling::Spectrum W;
    double least_gap, least_dual, inverse_root;  // the last of v's determinant
  };
  // The eigenvalues of a change x, once the cone is mapped onto itself so that v is (1, 0). They
  // follow from `lorentz` of v and x, and of x and x.
  struct Rates {
    Rates(double mean, double product) {
      const double spread = std::sqrt(std::max(mean * mean - product, 0.0));
      least = mean - spread, most = mean + spread;
    }
    double least, most;
  };

  Span tail(Index k) const { return {n_ + cones_.starts[k], n_ + cones_.starts[k + 1]}; }

  // Finds the heads, W and v from the tails and the roots of the determinants.
  void rescale(Index k, double gap_root, double dual_root) {
    const Span span = tail(k);
    const double to_g = 1 / gap_root, to_s = 1 / dual_root;
    const auto g = [&](Index i) { return gaps_[i] * to_g; };
    const auto s = [&](Index i) { return duals_[i] * to_s; };
    const double g_size = length_over(span, g), g0 = std::sqrt(1 + g_size * g_size);
    const double s_size = length_over(span, s), s0 = std::sqrt(1 + s_size * s_size);
    const double g_least = 1 / (g0 + g_size), s_least = 1 / (s0 + s_size);
    // gᵀs, as a sum of positive terms.
    double inner = g0 * s_least + g_least * s_size;
    if (g_size * s_size > 0) {
      const double apart =
          length_over(span, [&](Index i) { return g(i) * s_size + s(i) * g_size; });
      inner += apart / g_size * apart / s_size / 2;
    }
    const double gamma = std::sqrt((1 + inner) / 2), root = std::sqrt(gap_root * dual_root);
    const double size = length_over(span, [&](Index i) { return g(i) - s(i); });
    const double to_axis = size > 0 ? 1 / size : 0, to_middle = root / (g0 + s0 + 2 * gamma);
    for (Index i = span.begin; i < span.end; ++i) {
      axes_[i] = (g(i) - s(i)) * to_axis;
      middle_[i] = ((gamma + s0) * g(i) + (gamma + g0) * s(i)) * to_middle;
    }
    gaps_[k] = gap_root * g0, duals_[k] = dual_root * s0, middle_[k] = root * gamma;
    const double across = root * to_g, stretch = (g0 + s0 + size) / (2 * gamma);
    pairs_[k] = {{across / stretch, across * stretch, across},
                 gap_root * g_least,
                 dual_root * s_least,
                 1 / root};
  }

  // Calls write(i, (Wx)ᵢ). `rise` is x₀ − qᵀx̄, if that is known better than x shows it.
  template <class Write>
  void scale(Index k, const double* x, Write write, const double* rise = nullptr) const {
    const Span span = tail(k);
    const Scaling::Spectrum W = pairs_[k].W;
    double part = 0;
    for (Index i = span.begin; i < span.end; ++i) part += axes_[i] * x[i];
    const double along = W.along * (x[k] + part) / 2,
                 against = W.against * (rise ? *rise : x[k] - part) / 2;
    const double rest = along - against - W.across * part;
    write(k, along + against);
    for (Index i = span.begin; i < span.end; ++i) write(i, W.across * x[i] + rest * axes_[i]);
  }

  // Writes x∘y.
  template <class X, class Y>
  void multiply(Index k, X x, Y y, Numbers& result) const {
    const double x0 = x(k), y0 = y(k);
    double inner = x0 * y0;
    for (Index i = tail(k).begin; i < tail(k).end; ++i)
      inner += x(i) * y(i), result[i] = x0 * y(i) + y0 * x(i);
    result[k] = inner;
  }

  // x₀y₀ − x̄ᵀȳ, over v's determinant.
  double lorentz(Index k, const Numbers& x, const Numbers& y) const {
    double sum = x[k] * y[k];
    for (Index i = tail(k).begin; i < tail(k).end; ++i) sum -= x[i] * y[i];
    return sum * pairs_[k].inverse_root * pairs_[k].inverse_root;
  }

  // Replaces t by the u with v∘u = t.
  void divide(Index k, Numbers& t) const {
    const double head = t[k] = lorentz(k, middle_, t), inverse = 1 / middle_[k];
    for (Index i = tail(k).begin; i < tail(k).end; ++i) t[i] = (t[i] - head * middle_[i]) * inverse;
  }

  const SecondOrderCones& cones_;
  const Numbers& rises_;
  const Index n_, size_;
  std::vector<Pair> pairs_;
  Numbers gaps_, duals_, middle_, axes_;  // g, s, v and q
};

}  // namespace

std::unique_ptr<Cone> second_order_pairs(const SecondOrderCones& cones, const Numbers& rises) {
  return std::make_unique<SecondOrderPairs>(cones, rises);
}

void SecondOrderCones::project(Numbers& w) const {
  for (Index k = 0; k < count(); ++k) {
    project_one(first + k, tail(k), gaps_of(*this, w),
                [&](Index i, double gap) { w[i] = apexes[i - first] + gap; });
  }
}

void SecondOrderCones::pull_in(Numbers& w) const {
  for (Index k = 0; k < count(); ++k) {
    const Span span = tail(k);
    if (w[first + k] <= apexes[k])
      std::copy_n(&apexes[span.begin - first], span.size(), &w[span.begin]);
    w[first + k] = std::max(w[first + k], apexes[k] + length_over(span, gaps_of(*this, w)));
  }
}

// On the surface N is the ray of (−1, q), and at the apex it is the opposite cone.
void SecondOrderCones::unresisted(const Numbers& w, const Numbers& value, Numbers& result) const {
  const auto gap = gaps_of(*this, w);
  for (Index k = 0; k < count(); ++k) {
    const Index head = first + k;
    const Span span = tail(k);
    const auto minus_value = [&](Index i) { return -value[i]; };
    const auto write = [&](Index i, double part) { result[i] = -part; };
    if (gap(head) <= 0 && project_one(head, span, minus_value, write)) continue;
    const double size = length_over(span, gap);
    const double rounding = kSettings.rounding_error * (size + std::abs(apexes[k]));
    double normal = 0;
    if (size > 0 && gap(head) - size <= rounding) {
      for (Index i = span.begin; i < span.end; ++i) normal -= gap(i) / size * value[i];
      normal = std::max(value[head] + normal, 0.0) / 2;
    }
    result[head] = value[head] - normal;
    for (Index i = span.begin; i < span.end; ++i)
      result[i] = value[i] + (normal > 0 ? gap(i) / size * normal : 0);
  }
}

void SecondOrderCones::align(const Numbers& w, Numbers& value) const {
  for (Index k = 0, head = first; k < count(); ++k, ++head) {
    const double size = length_over(tail(k), entries_of(value));
    for (Index i = tail(k).begin; i < tail(k).end; ++i)
      value[members[i - first_tail()]] -= w[i] + w[head] * (value[i] / std::max(value[head], size));
    value[head] -= size;
  }
}

Numbers SecondOrderCones::curvatures(const Numbers& w, const Numbers& value) const {
  Numbers diagonal(count() && has_constant_heads ? w.size() : 0);
  for (Index k = 0; k < count() && has_constant_heads; ++k) {
    for (int j = starts[k]; j < starts[k + 1]; ++j)
      diagonal[members[j]] += w[first + k] / value[first + k];
  }
  return diagonal;
}

void SecondOrderCones::find_slacks(Numbers& value) const {
  for (Index k = 0; k < count(); ++k) value[first + k] -= length_over(tail(k), entries_of(value));
}

void SecondOrderCones::guess_at(const Numbers& unit, const Numbers& w, const Numbers& value,
                                Guess& guess) const {
  for (Index k = 0; k < count(); ++k) {
    const Projected step(*this, k, unit, w, value);
    // A Newton step can pass through the apex, which is no reason to hold the opposite side.
    const double room = value[first + k] - length_over(tail(k), entries_of(value));
    const bool has_passed = w[first + k] - apexes[k] < step.square * room;
    guess[first + k] = step.slack <= 0 ? 1 : step.height < 0 || has_passed ? -1 : 0;
  }
}

void SecondOrderCones::hold(const Guess& guess, const Numbers& unit, const Numbers& value,
                            Numbers& w, Scaling& D) const {
  for (Index k = 0, head = first; k < count(); ++k, ++head) {
    if (guess[head] != 0) {
      const double stiffness = guess[head] < 0 ? kInfinity : 0;
      D.spectra[k] = {stiffness, stiffness, stiffness};
      for (Index i = tail(k).begin; i < tail(k).end && stiffness > 0; ++i) w[i] = apexes[i - first];
      if (stiffness > 0) w[head] = apexes[k];
      continue;
    }
    const Projected step(*this, k, unit, w, value);
    const double height = std::max(step.height, 0.0);
    D.spectra[k] = {0, kInfinity, height > 0 ? std::max(step.slack, 0.0) / height : kInfinity};
    for (Index i = tail(k).begin; i < tail(k).end; ++i) {
      const double stepped = w[i] - apexes[i - first] - step.square * value[i];
      const double axis = D.axes[i - first_tail()] = step.size > 0 ? stepped / step.size : 0;
      w[i] = apexes[i - first] + height * axis;
    }
    w[head] = apexes[k] + height;
  }
}

void SecondOrderCones::drop_held(const Scaling& D, bool is_balanced, Numbers& force) const {
  for (Index k = 0; k < count(); ++k) {
    const auto [along, against, across] = D.spectra[k];
    if (against == 0) continue;
    const double* axis = &D.axes[starts[k]];
    double *own = &force[tail(k).begin], part = 0;
    for (Index j = 0; j < tail(k).size(); ++j) part += axis[j] * own[j];
    const double free = force[first + k] = along == 0 ? (force[first + k] + part) / 2 : 0;
    const bool keeps_rest = !is_balanced && across < kInfinity;
    for (Index j = 0; j < tail(k).size(); ++j)
      own[j] = free * axis[j] + (keeps_rest ? own[j] - part * axis[j] : 0);
  }
}

}  // namespace minmax
