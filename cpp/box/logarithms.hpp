// The last phase of a solve: relative accuracy beside a bound on which F is infinite, as the
// gradients of x log x, −log x and −√x are at 0.
//
// The residual accepts any unknown that is within tol of a bound and is pushed towards it, so it
// cannot tell a probability of 1e-9 from one of 1e-90. But such a bound is never active. So those
// unknowns' equations are solved, together with all the others, by Newton's method in the logarithm
// of their distance r from the bound.
//
// There F's entry behaves like log r or like −r⁻ᵖ. So its changes over equal steps in log r do not
// die away as r falls, whereas those of a finite F do. Three probes show that, and give p.
#pragma once

#include "face.hpp"

namespace minmax {

class Logarithms {
 public:
  enum class Need {
    kProbe,     // fill in F of `trial()`
    kValue,     // the same, and its value and residual
    kJacobian,  // call `use` with the Jacobian at `trial()`
    kNothing,
  };
  struct Settings {
    double tol;
    Index primal;             // the entries of w from this one on are multipliers
    double near;              // unknowns that are further from a bound are not probed
    bool hides_zero;          // F gives its value just beside 0 in place of a NaN at 0
    bool has_exact_jacobian;  // differences step too far to find a slope beside a bound
  };

  // `affine_from` is a z from which F was found to be affine as far as the start, or empty.
  Logarithms(const Lifting& lifting, Settings settings, const Point& start,
             const Numbers& affine_from);

  // Goes on until it needs something.
  Need next() { return (this->*phase_)(); }
  Point& trial() { return trial_; }
  // K is null if it is not finite.
  void use(Jacobian* K) { K_ = K; }

  // The unknowns that are beside a singular bound.
  std::vector<Index> singular() const;
  // If the method has converged, the face of `point()`, whose residual is within tolerance.
  const Face* face() const { return has_converged_ ? &*face_ : nullptr; }
  const Point& point() const { return point_; }

 private:
  using Phase = Need (Logarithms::*)();
  struct Unknown {
    double distance(const Point& at) const { return side * (at.w[i] - bound); }
    double least_distance() const;
    bool has_underflowed(const Point& at) const;
    void place(Point& at, double r) const;

    Index i;
    double bound, side;  // the nearer bound: side is 1 for a lower one, and −1 for an upper one
    double nearest, stride, probed[3] = {}, power = 0;
  };

  Need ask(Need need, Phase phase) { return phase_ = phase, need; }
  Need rest() { return ask(Need::kNothing, &Logarithms::rest); }
  Need probe();
  Need read_probe();
  Need accept_start();
  Need measure_slopes();
  Need linearise();
  Need take_step();
  Need judge_step();
  double error_left();

  const Lifting& lifting_;
  const Box& box_;
  const Settings settings_;
  Phase phase_ = &Logarithms::probe;
  std::vector<Unknown> unknowns_;
  Point point_, trial_;
  Jacobian* K_ = nullptr;
  std::optional<Face> face_;
  Numbers units_, slopes_;
  int probes_ = 0, steps_ = 0;
  double error_ = kInfinity;
  bool has_converged_ = false;
};

}  // namespace minmax
