#include "lifting.hpp"

namespace minmax {

Lifting::Lifting(FeasibleSet finished)
    : set_(std::move(finished)),
      projection_(Projection::of(set_)),
      box_(set_.box),
      folded_box_({}) {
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
  SecondOrderCones& cones = box_.cones;
  cones.first = box_.size(), cones.starts = set_.balls.starts, cones.members = set_.balls.columns;
  cones.apexes.resize(cones.count() + cones.members.size());
  box_.lower.resize(cones.first_tail(), 0), box_.upper.resize(cones.first_tail(), kInfinity);
  if (cones.count()) folded_box_ = Domain({box_.lower, box_.upper});
  box_.lower.resize(cones.first + cones.apexes.size(), -kInfinity);
  box_.upper.resize(box_.lower.size(), kInfinity);
  for (const int i : cones.members)
    ball_columns_.push_back(i < set_.dim_x ? i : i - int(set_.dim_x));
  for (Index b = 0; b < cones.count(); ++b)
    balls_of_x_ += cones.members[cones.starts[b]] < set_.dim_x;
}

Measure Lifting::measure() const {
  Measure made{Numbers(box_.size(), 1), Numbers(box_.size(), 1)};
  for (size_t k = 0; k < rows_.size(); ++k) {
    made.of_distance[dim() + k] = 1 / (made.of_force[dim() + k] = lengths_[k]);
  }
  return made;
}

Multipliers Lifting::multipliers_in(const Numbers& w) const {
  Multipliers found{{},
                    Numbers(set_.A.count()),
                    Numbers(w.begin() + first_ball(), w.begin() + box_.cones.first_tail())};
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
  for (size_t b = 0; b < found.balls.size(); ++b) {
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

double Lifting::relative_distance(Index ball, const double* z, const double* step) const {
  const SparseRows& balls = set_.balls;
  double squares = 0;
  for (int k = balls.starts[ball]; k < balls.starts[ball + 1]; ++k) {
    const int i = balls.columns[k];
    const double outward = (z[i] - balls.values[k] + (step ? step[i] : 0)) / set_.radii[ball];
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

Numbers Lifting::lifted(const double* z, const double* F, const double* entries,
                        Numbers& step) const {
  Numbers w;
  w.reserve(box_.size()), w.assign(z, z + dim());
  w.resize(folded_box().size());
  Multipliers found = entries ? set_.read_entries(entries) : multipliers_in(w);
  if (projection_ && distance(F, nullptr, dim()) < kInfinity) projection_->step(z, F, step, found);
  for (size_t k = 0; k < rows_.size(); ++k) w[dim() + k] = found.rows[rows_[k]] * lengths_[k];
  std::copy(found.balls.begin(), found.balls.end(), w.begin() + first_ball());
  for (Index i = dim(); i < folded_box().size(); ++i)
    w[i] = std::isfinite(w[i]) ? box_.clip(i, w[i]) : 0;
  return w;
}

void Lifting::fold(Numbers& w, const double* z, const double* step) const {
  for (Index b = 0; b < set_.balls.count() && Index(w.size()) == box_.size(); ++b)
    w[first_ball() + b] /= std::max(relative_distance(b, z, step), 1.0);
  w.resize(folded_box().size());
}

void Lifting::unfold(Numbers& w, const double* z, const double* step) const {
  const SparseRows& balls = set_.balls;
  w.resize(box_.size());
  double* tails = w.data() + box_.cones.first_tail();
  for (Index b = 0; b < balls.count(); ++b) {
    double& own = w[first_ball() + b];
    for (int k = balls.starts[b]; k < balls.starts[b + 1] && own > 0; ++k) {
      const int i = balls.columns[k];
      tails[k] = own * ((z[i] - balls.values[k] + (step ? step[i] : 0)) / set_.radii[b]);
    }
    if (own > 0) own *= std::max(relative_distance(b, z, step), 1.0);
  }
}

void Lifting::evaluate(const Numbers& w, const double* F, Numbers& value) const {
  value.resize(w.size());
  std::copy_n(F, dim(), value.begin());
  const bool is_folded = Index(w.size()) < box_.size();
  Multipliers found = multipliers_in(w);
  if (!is_folded) found.balls.clear();
  add_forces(w.data(), found, 1, value.data());
  for (size_t k = 0; k < rows_.size(); ++k) {
    value[dim() + k] = (targets_[k] - height(rows_[k], w.data())) / lengths_[k];
  }
  for (Index b = 0; b < set_.balls.count(); ++b) {
    const double reach = is_folded ? relative_distance(b, w.data()) : 0;
    value[first_ball() + b] = set_.radii[b] * (is_folded ? (1 - reach) * (1 + reach) / 2 : 1);
  }
  for (size_t i = box_.cones.first_tail(), k = 0; i < w.size(); ++i, ++k) {
    const int member = set_.balls.columns[k];
    value[member] += w[i], value[i] = set_.balls.values[k] - w[member];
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
    errors.assign(value.begin(), value.begin() + dim());
    if (Index(w.size()) > folded_box().size()) {
      for (Index b = 0; b < set_.balls.count(); ++b)
        found.balls[b] /= std::max(relative_distance(b, w.data()), 1.0);
      errors.assign(F, F + dim());
      add_forces(w.data(), found, 1, errors.data());
    }
    const Box& limits = set_.row_limits;
    for (Index i = 0; i < dim(); ++i) {
      errors[i] = natural_error(w[i], errors[i], box_.lower[i], box_.upper[i]);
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

// DG when there are cones. Only the matrix without their tails is factored.
class Lifting::WithCones final : public IndirectJacobian {
 public:
  WithCones(const Lifting& lifting, BlockMatrix J, Jacobian* earlier)
      : lifting_(lifting), cones_(lifting.box_.cones), J_(std::move(J)) {
    const auto* same = dynamic_cast<WithCones*>(earlier);
    axes_.resize(cones_.members.size());
    bordered_ = lifting.bordered(J_, axes_, same ? same->bordered_.get() : nullptr);
    (diagonal_ = bordered_->diagonal()).resize(lifting.box_.size());
    work_.resize(cones_.first_tail());
  }

  void multiply(const double* x, double* product) override {
    std::copy_n(x, cones_.first, work_.begin());
    bordered_->multiply(work_.data(), product);
    std::fill_n(product + cones_.first, cones_.count(), 0);
    for (Index i = cones_.first_tail(), k = 0; i < size(); ++i, ++k)
      product[cones_.members[k]] += x[i], product[i] = -x[cones_.members[k]];
  }

  // Each cone has the mean of its columns, and so gets one unit. It adds nothing to its members'
  // columns, since one unit cannot suit members whose sizes differ widely.
  void column_squares(const double* weights, double* squares) override {
    std::copy_n(weights, cones_.first, work_.begin());
    bordered_->column_squares(work_.data(), squares);
    for (Index b = 0, head = cones_.first; b < cones_.count(); ++b, ++head) {
      double sum = 0;
      for (int k = cones_.starts[b]; k < cones_.starts[b + 1]; ++k)
        sum += weights[cones_.members[k]];
      const Span tail = cones_.tail(b);
      std::fill(squares + tail.begin, squares + tail.end, squares[head] = sum / tail.size());
    }
  }

  Jacobian& without_tails(const Numbers& axes) override {
    if (axes == axes_) return *bordered_;
    axes_ = axes;
    const auto rewrite = [&](bool of_y) {
      return bordered_->rewrite(lifting_.axes_of(axes_, of_y));
    };
    if (!(rewrite(false) && rewrite(true)))
      bordered_ = lifting_.bordered(J_, axes_, bordered_.get());
    return *bordered_;
  }
  bool factor(const double*, const double*) override { return false; }
  void solve(const double*, double*) override {}

 private:
  Jacobian& inner() const override { return *bordered_; }

  const Lifting& lifting_;
  const SecondOrderCones& cones_;
  const BlockMatrix J_;
  Numbers axes_, work_;
  std::unique_ptr<Jacobian> bordered_;
};

std::unique_ptr<Jacobian> Lifting::jacobian(BlockMatrix J, Jacobian* earlier) const {
  if (box_.cones.count()) return std::make_unique<WithCones>(*this, std::move(J), earlier);
  return bordered(std::move(J), {}, earlier);
}

std::unique_ptr<Jacobian> Lifting::folded_jacobian(const Numbers& w, BlockMatrix J,
                                                   Jacobian* earlier) const {
  const SparseRows& balls = set_.balls;
  Numbers axes = balls.values, curvature(dim());
  for (Index b = 0; b < balls.count(); ++b) {
    for (int k = balls.starts[b]; k < balls.starts[b + 1]; ++k) {
      curvature[balls.columns[k]] += w[first_ball() + b] / set_.radii[b];
      axes[k] = (w[balls.columns[k]] - axes[k]) / set_.radii[b];
    }
  }
  if (balls.count()) J.blocks.push_back(Block::diagonal(curvature.data(), dim(), 1, 0, 1));
  return bordered(std::move(J), axes, earlier);
}

// Some constraints of one player, as rows from `first` on and as the opposite columns.
Block Lifting::border(const Numbers& entries, const std::vector<int>& starts,
                      const std::vector<int>& columns, Span rows, bool of_y, Index first) const {
  const Span player = of_y ? Span{set_.dim_x, dim()} : Span{0, set_.dim_x};
  const StridedView values{entries.data(), rows.size(), player.size(), 0, 0};
  return {Block::kSparse,
          values,
          starts.data() + rows.begin,
          columns.data(),
          first + rows.begin,
          player.begin,
          -1,
          1};
}

Block Lifting::axes_of(const Numbers& axes, bool of_y) const {
  const Span balls = of_y ? Span{balls_of_x_, box_.cones.count()} : Span{0, balls_of_x_};
  return border(axes, box_.cones.starts, ball_columns_, balls, of_y, first_ball());
}

// J with the rows' normals and the cones' axes. There is a block for each player's constraints of
// each kind, so that any of them can be eliminated.
std::unique_ptr<Jacobian> Lifting::bordered(BlockMatrix J, const Numbers& axes,
                                            Jacobian* earlier) const {
  J.size = box_.cones.first_tail();
  const auto add = [&](const Block& block) {
    if (block.rows().size() > 0) J.blocks.push_back(block);
  };
  for (int kind = 0; kind < 4; ++kind) {
    const Span rows{kind_starts_[kind], kind_starts_[kind + 1]};
    add(border(normals_.values, normals_.starts, normals_.columns, rows, kind % 2, dim()));
  }
  add(axes_of(axes, false)), add(axes_of(axes, true));
  return make_jacobian(J, earlier);
}

}  // namespace minmax
