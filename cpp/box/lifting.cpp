#include "lifting.hpp"

namespace minmax {

Lifting::Lifting(FeasibleSet finished)
    : set_(std::move(finished)), projection_(Projection::of(set_)), box_(set_.box) {
  const SparseRows& A = set_.A;
  normals_.columns.reserve(A.columns.size());
  normals_.values.reserve(A.columns.size());
  const auto add_unknown = [&](Index i, double target, double lower, double upper) {
    const Span row = A.row(i);
    const double size = distance(&A.values[row.begin], nullptr, row.size());
    const Index left = A.columns[row.begin] < set_.dim_x ? 0 : set_.dim_x;
    for (Index k = row.begin; k < row.end; ++k)
      normals_.push(A.columns[k] - left, A.values[k] / size);
    normals_.end_row();
    rows_.push_back(i), lengths_.push_back(size), targets_.push_back(target);
    box_.lower.push_back(lower), box_.upper.push_back(upper);
  };
  for (int kind = 0; kind < 4; ++kind) {
    for (Index i = 0; i < A.count(); ++i) {
      if (A.row(i).size() == 0) continue;  // an empty row needs no unknown
      const double lower = set_.row_limits.lower[i], upper = set_.row_limits.upper[i];
      if (2 * (lower != upper) + (A.columns[A.starts[i]] >= set_.dim_x) != kind) continue;
      if (lower == upper) add_unknown(i, upper, -kInfinity, kInfinity);
      if (lower != upper && upper < kHuge) add_unknown(i, upper, 0, kInfinity);
      if (lower != upper && lower > -kHuge) add_unknown(i, lower, -kInfinity, 0);
    }
    kind_starts_[kind + 1] = rows_.size();
  }
  box_.lower.resize(first_ball() + set_.radii.size(), 0);
  box_.upper.resize(box_.lower.size(), kInfinity);
}

Measure Lifting::measure() const {
  Measure made{Numbers(box_.size(), 1), Numbers(box_.size(), 1)};
  for (size_t k = 0; k < rows_.size(); ++k) {
    made.of_distance[dim() + k] = 1 / (made.of_force[dim() + k] = lengths_[k]);
  }
  return made;
}

Multipliers Lifting::multipliers_in(const Numbers& w) const {
  Multipliers found{{}, Numbers(set_.A.count()), Numbers(w.begin() + first_ball(), w.end())};
  for (size_t k = 0; k < rows_.size(); ++k) found.rows[rows_[k]] += w[dim() + k] / lengths_[k];
  return found;
}

void Lifting::add_forces(const double* z, const Multipliers& found, double sign,
                         double* force) const {
  const SparseRows &A = set_.A, &balls = set_.balls;
  for (Index i = 0; i < A.count(); ++i) {
    const double weight = sign * found.rows[i];
    for (int k = A.starts[i]; k < A.starts[i + 1]; ++k) force[A.columns[k]] += weight * A.values[k];
  }
  for (Index b = 0; b < balls.count(); ++b) {
    for (int k = balls.starts[b]; k < balls.starts[b + 1]; ++k) {
      const int i = balls.columns[k];
      force[i] += sign * found.balls[b] * ((z[i] - balls.values[k]) / set_.radii[b]);
    }
  }
}

// In four parts, which is quicker and rounds less.
double Lifting::height(Index row, const double* z) const {
  const SparseRows& A = set_.A;
  double sums[4] = {};
  int k = A.starts[row];
  for (; k + 4 <= A.starts[row + 1]; k += 4) {
    for (int part = 0; part < 4; ++part) sums[part] += A.values[k + part] * z[A.columns[k + part]];
  }
  for (; k < A.starts[row + 1]; ++k) sums[0] += A.values[k] * z[A.columns[k]];
  return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

double Lifting::relative_distance(Index ball, const double* z) const {
  const SparseRows& balls = set_.balls;
  double squares = 0;
  for (int k = balls.starts[ball]; k < balls.starts[ball + 1]; ++k) {
    const double outward = (z[balls.columns[k]] - balls.values[k]) / set_.radii[ball];
    squares += outward * outward;
  }
  return std::sqrt(squares);
}

Numbers Lifting::first_point(const double* given) const {
  Numbers z(dim()), step(dim());
  for (Index i = 0; i < dim(); ++i) z[i] = box_.clip(i, given[i]);
  if (!projection_ || box_.size() == dim() || set_.has_evident_conflict()) return z;
  Multipliers found{{}, Numbers(set_.simplices), {}};
  projection_->step(z.data(), Numbers(dim()).data(), step, found);
  for (Index i = 0; i < dim(); ++i) z[i] = box_.clip(i, z[i] + step[i]);
  return z;
}

Numbers Lifting::lifted(const double* z, const double* F, const double* entries) const {
  Numbers w(z, z + dim()), step;
  w.resize(box_.size());
  Multipliers found = entries ? set_.read_entries(entries) : multipliers_in(w);
  if (projection_ && distance(F, nullptr, dim()) < kInfinity) projection_->step(z, F, step, found);
  for (size_t k = 0; k < rows_.size(); ++k) w[dim() + k] = found.rows[rows_[k]] * lengths_[k];
  std::copy(found.balls.begin(), found.balls.end(), w.begin() + first_ball());
  for (Index i = dim(); i < box_.size(); ++i) w[i] = std::isfinite(w[i]) ? box_.clip(i, w[i]) : 0;
  return w;
}

void Lifting::evaluate(const Numbers& w, const double* F, Numbers& value) const {
  value.resize(w.size());
  std::copy_n(F, dim(), value.begin());
  add_forces(w.data(), multipliers_in(w), 1, value.data());
  for (size_t k = 0; k < rows_.size(); ++k) {
    value[dim() + k] = (targets_[k] - height(rows_[k], w.data())) / lengths_[k];
  }
  for (Index b = 0; b < set_.balls.count(); ++b) {
    const double reach = relative_distance(b, w.data());
    value[first_ball() + b] = set_.radii[b] * (1 - reach) * (1 + reach) / 2;
  }
}

double Lifting::residual(const Numbers& w, const double* F, const Numbers& value) const {
  if (!(length(value) < kInfinity)) return kInfinity;
  Multipliers found = multipliers_in(w);
  Numbers errors;
  double miss = 0;
  if (projection_) {
    miss = projection_->step(w.data(), F, errors, found);
  } else {
    errors.reserve(dim() + set_.A.count() + set_.balls.count());
    const Box& limits = set_.row_limits;
    for (Index i = 0; i < dim(); ++i) {
      errors.push_back(natural_error(w[i], value[i], box_.lower[i], box_.upper[i]));
    }
    for (Index i = 0; i < set_.A.count(); ++i) {
      const double at = height(i, w.data());
      errors.push_back(natural_error(at, -found.rows[i], limits.lower[i], limits.upper[i]));
    }
    for (Index b = 0; b < set_.balls.count(); ++b) {
      const double slack = set_.radii[b] * (1 - relative_distance(b, w.data()));
      errors.push_back(std::min(found.balls[b], slack));
    }
  }
  const double total = length(errors) + miss;
  return std::isnan(total) ? kInfinity : total;
}

void Lifting::write_multipliers(const Numbers& w, const Numbers& value, double* entries) const {
  Multipliers found = multipliers_in(w);
  Numbers force(value.begin(), value.begin() + dim()), step;
  if (projection_ && length(force) < kInfinity) {
    add_forces(w.data(), found, -1, force.data());
    projection_->step(w.data(), force.data(), step, found);
    add_forces(w.data(), found, 1, force.data());
  }
  found.bounds.resize(dim());
  for (Index i = 0; i < dim(); ++i) {
    const double lower = box_.lower[i], upper = box_.upper[i];
    // On a small ball the force's error may exceed z. A bound acts only if the projection ends on
    // it.
    if (!step.empty() && lower - w[i] < step[i] && step[i] < upper - w[i]) continue;
    found.bounds[i] = natural_error(w[i], force[i], lower, upper) - force[i];
  }
  set_.write_entries(found, entries);
}

void Lifting::add_curvature(const Numbers& dw, double weight, Numbers& value) const {
  const SparseRows& balls = set_.balls;
  for (Index b = 0; b < balls.count(); ++b) {
    const Index own = first_ball() + b;
    for (int k = balls.starts[b]; k < balls.starts[b + 1]; ++k) {
      const int i = balls.columns[k];
      const double turn = weight * dw[i] / set_.radii[b];
      value[i] += turn * dw[own], value[own] -= turn * dw[i] / 2;
    }
  }
}

std::unique_ptr<Jacobian> Lifting::jacobian(const Numbers& w, BlockMatrix J,
                                            Jacobian* earlier) const {
  J.size = box_.size();
  // A block for each player's constraints of each kind, so that any of them can be eliminated.
  const auto couple = [&](const SparseRows& gradients, Span rows, bool of_y, Index first) {
    if (rows.size() == 0) return;
    const Span player = of_y ? Span{set_.dim_x, dim()} : Span{0, set_.dim_x};
    const StridedView values{gradients.values.data(), rows.size(), player.size(), 0, 0};
    J.blocks.push_back({Block::kSparse, values, gradients.starts.data() + rows.begin,
                        gradients.columns.data(), first + rows.begin, player.begin, -1, 1});
  };
  for (int kind = 0; kind < 4; ++kind) {
    couple(normals_, {kind_starts_[kind], kind_starts_[kind + 1]}, kind % 2, dim());
  }
  if (is_linear()) return make_jacobian(J, earlier);
  SparseRows outward = set_.balls;
  Numbers curvature(dim());
  Index of_x = 0;
  for (Index b = 0; b < outward.count(); ++b) {
    const Index left = outward.columns[outward.starts[b]] < set_.dim_x ? 0 : set_.dim_x;
    of_x += outward.columns[outward.starts[b]] < set_.dim_x;
    for (int k = outward.starts[b]; k < outward.starts[b + 1]; ++k) {
      curvature[outward.columns[k]] += w[first_ball() + b] / set_.radii[b];
      outward.values[k] = (w[outward.columns[k]] - outward.values[k]) / set_.radii[b];
      outward.columns[k] -= int(left);
    }
  }
  J.blocks.push_back(Block::diagonal(curvature.data(), dim(), 1, 0, 1));
  couple(outward, {0, of_x}, false, first_ball());
  couple(outward, {of_x, outward.count()}, true, first_ball());
  return make_jacobian(J, earlier);
}

}  // namespace minmax
