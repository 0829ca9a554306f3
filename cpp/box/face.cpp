#include "face.hpp"

namespace minmax {

Face::Face(const Lifting& lifting, Index primal, Jacobian& K, const Point& at, const Numbers& units)
    : lifting_(lifting), box_(lifting.folded_box()), primal_(primal), scale_(K.size()) {
  // Most solves end exactly on a face, and then any rough scale tells which it is.
  const double rough = K.gain() > 0 ? std::sqrt(K.gain()) : 1;
  for (Index i = 0; i < K.size(); ++i) scale_[i] = i < primal ? 1 / rough : rough;
  const double error = guess(at, units);
  if (units == box_.movable() && !is_in_doubt_ && error <= kSettings.exact_face * size_) return;
  const FaceSystem whole(K, lifting.dim(), units, false);
  for (Index i = 0; i < K.size(); ++i) scale_[i] = std::sqrt(whole.compliance(i));
  guess(at, units);
}

// Returns the largest error in complementarity.
double Face::guess(const Point& at, const Numbers& units) {
  const Index n = scale_.size();
  size_ = relaxation_ = 0, is_in_doubt_ = false;
  held_ = box_.guess_at(scale_, at.w, at.value);
  const auto slack_and_multiplier = [&](Index i) {
    const double room = box_.room(i, at.w[i]) / scale_[i],
                 force = std::abs(at.value[i]) * scale_[i];
    return i < primal_ ? std::pair(room, force) : std::pair(force, room);
  };
  double error = 0;
  bool has_logarithms = false;
  for (Index i = 0; i < n; ++i) {
    if (units[i] != 1) {
      held_[i] = 0, has_logarithms |= !box_.is_fixed(i);
      continue;
    }
    const auto [slack, multiplier] = slack_and_multiplier(i);
    error = std::max(error, std::min(slack, multiplier));
    if (i < primal_) size_ = std::max(size_, std::abs(at.w[i]) / scale_[i]);
    if (i >= primal_ && multiplier == 0) held_[i] = box_.lower[i] == 0 ? -1 : 1;
  }
  const double doubt = kSettings.doubt * std::max(error, kSettings.face_rounding * size_);
  bool is_tight[2] = {};  // whether any flat inequality is, and any curved one
  for (Index i = 0; i < n; ++i) {
    if (units[i] != 1 || box_.room(i, at.w[i]) == kInfinity) continue;
    const auto [slack, multiplier] = slack_and_multiplier(i);
    is_tight[is_curved(i)] |= slack <= doubt;
    is_in_doubt_ |= slack <= doubt && multiplier <= doubt;
  }
  // A multiplier that is not needed shows in a derivative only through a logarithm or a curvature.
  if (has_logarithms ? is_tight[0] || is_tight[1] : is_tight[0] && is_tight[1]) {
    relaxation_ = std::max(kSettings.relaxation * size_, doubt), is_in_doubt_ = true;
  }
  return error;
}

bool Face::is_curved(Index i) const {
  return i >= primal_ && !Span{0, Index(lifting_.rows().size())}.holds(i - lifting_.dim());
}

bool Face::settle(Jacobian& K, const Point& at, const Numbers& units, const Numbers& slopes) {
  K_ = &K, units_ = units;
  const Guess first = held_;
  const double rounding = kSettings.face_rounding * size_ * std::sqrt(double(K.size()));
  double relaxation = std::exchange(relaxation_, 0);  // once is enough
  for (int round = 0; round < kSettings.most_faces && !has_failed_; ++round) {
    factor(slopes);
    Guess next = relaxation > 0 ? aim(at, relaxation, kInfinity) : held_;
    if (next == held_) relaxation = 0, next = aim(at, 0, rounding);
    if (next == held_ && is_solved_) return true;
    if (next == held_) break;
    held_ = next;
  }
  has_failed_ = true, held_ = first;
  factor(slopes);
  aim(at, 0, rounding);
  return false;
}

void Face::factor(const Numbers& slopes) {
  Numbers free = units_;
  for (size_t i = 0; i < free.size(); ++i) free[i] *= held_[i] == 0;
  system_.emplace(*K_, lifting_.dim(), free, false, slopes);
}

// Newton's step, with each inequality relaxed. Returns the face that its end suggests.
Guess Face::aim(const Point& at, double relaxation, double negligible) {
  const Index n = K_->size();
  Numbers value = at.value, move(n), change(n);
  for (Index i = 0; i < n; ++i) {
    if (units_[i] != 1) continue;
    if (held_[i]) move[i] = (held_[i] < 0 ? box_.lower[i] : box_.upper[i]) - at.w[i];
    if (i < primal_) {
      move[i] += held_[i] * relaxation * scale_[i];
    } else {
      const double side = (box_.lower[i] == 0) - (box_.upper[i] == 0);
      value[i] += side * (is_curved(i) ? kSettings.of_curved : 1) * relaxation / scale_[i];
    }
  }
  K_->multiply(move.data(), change.data());
  for (Index i = 0; i < n; ++i) change[i] = -value[i] - change[i];
  is_solved_ = system_->solve(change, step_, negligible) == 0;
  // A step in a logarithm is far from linear, so a violation that is smaller than it proves
  // nothing.
  double leeway = kSettings.face_rounding * size_;
  for (Index i = 0; i < n; ++i) {
    move[i] += units_[i] * step_[i];
    if (0 < units_[i] && units_[i] != 1) {
      leeway = std::max(leeway, std::abs(move[i]) / std::sqrt(compliance(i)));
    }
  }
  K_->multiply(move.data(), change.data());
  Guess next = held_;
  end_ = at.w;
  for (Index i = 0; i < n; ++i) {
    const double end = end_[i] += move[i], lower = box_.lower[i], upper = box_.upper[i];
    if (units_[i] != 1) continue;
    if (held_[i]) {
      end_[i] = held_[i] < 0 ? lower : upper;
      const double pressure = -held_[i] * (value[i] + change[i]) * scale_[i];
      if (i < primal_ ? pressure <= 0 : pressure < -leeway) next[i] = 0;
    } else if (i < primal_) {
      const double beyond = (relaxation + leeway) * scale_[i];
      next[i] = (end > upper + beyond) - (end < lower - beyond);
    } else {
      next[i] = (end >= upper) - (end <= lower);
    }
  }
  return next;
}

}  // namespace minmax
