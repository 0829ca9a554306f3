#include "step_system.hpp"

namespace minmax {

bool StepSystem::factor(Jacobian& J, const Numbers& unit, const Scaling& D) {
  whole_ = &J;
  if (!cones_.count()) return ShiftedSystem::factor(J, unit, D.diagonal, 0);
  axes_ = D.axes;
  diagonal_.assign(D.diagonal.begin(), D.diagonal.begin() + cones_.first_tail());
  compliances_.resize(cones_.count()), rises_.resize(cones_.count()),
      step_.resize(diagonal_.size());
  for (Index k = 0; k < cones_.count(); ++k) {
    const double shift = J.diagonal()[cones_.first + k];
    const double against = 1 / (D.spectra[k].against + shift);
    const double mean = (1 / (D.spectra[k].along + shift) + against) / 2;
    // Only a shift can make β negative. The step then falls short, by at most half, across q.
    const double across = std::min(1 / (D.spectra[k].across + shift), mean);
    compliances_[k] = {across, against};
    diagonal_[cones_.first + k] += 1 / (mean - across);
    for (int j = cones_.starts[k]; j < cones_.starts[k + 1]; ++j)
      diagonal_[cones_.members[j]] += across;
  }
  return ShiftedSystem::factor(J.without_tails(axes_), unit, diagonal_, 0);
}

const Numbers& StepSystem::reduced(const Numbers& force) {
  if (!cones_.count()) return force;
  const double* tails = force.data() + cones_.first_tail();
  force_.assign(force.data(), tails);
  for (Index k = 0, head = cones_.first; k < cones_.count(); ++k, ++head) {
    const auto [across, against] = compliances_[k];
    const double push = (across - against) * force[head];
    double along = 0;
    for (int j = cones_.starts[k]; j < cones_.starts[k + 1]; ++j) {
      force_[cones_.members[j]] -= across * tails[j] + push * axes_[j];
      along += axes_[j] * tails[j];
    }
    force_[head] += along;
  }
  return force_;
}

void StepSystem::expand(const Numbers& force, Numbers& step) {
  if (!cones_.count()) return;
  const Index first_tail = cones_.first_tail();
  std::copy_n(step_.begin(), cones_.first, step.begin());
  for (Index k = 0, head = cones_.first; k < cones_.count(); ++k, ++head) {
    const auto [across, against] = compliances_[k];
    const double push = step_[head] - (across - against) * force[head];
    double along = 0;
    for (int j = cones_.starts[k]; j < cones_.starts[k + 1]; ++j) {
      const double stretch = step_[cones_.members[j]] - force[first_tail + j];
      step[first_tail + j] = across * stretch + push * axes_[j];
      along += axes_[j] * stretch;
    }
    rises_[k] = -against * (force[head] + along);
    step[head] = across * along + push + rises_[k];
  }
}

void StepSystem::improve(const Numbers& force, Numbers& step, double rtol) {
  if (cones_.count()) std::copy_n(step.begin(), cones_.first, step_.begin());
  for (Index k = 0, head = cones_.first; k < cones_.count(); ++k, ++head) {
    const auto [across, against] = compliances_[k];
    step_[head] = (across - against) * force[head];
    for (int j = cones_.starts[k]; j < cones_.starts[k + 1]; ++j) {
      const Index i = cones_.first_tail() + j;
      step_[head] += axes_[j] * (step[i] - across * (step[cones_.members[j]] - force[i]));
    }
  }
  ShiftedSystem::improve(reduced(force), room_for(step), rtol);
  expand(force, step);
}

void StepSystem::change(const Numbers& step, Numbers& product) const {
  if (!cones_.count()) return void(product = ShiftedSystem::change());
  product.resize(step.size());
  whole_->multiply(step.data(), product.data());
}

double StepSystem::scaled_length(const Numbers& force) {
  scaled_ = reduced(force);
  for (size_t i = 0; i < scaled_.size(); ++i) scaled_[i] *= scale()[i];
  return length(scaled_);
}

}  // namespace minmax
