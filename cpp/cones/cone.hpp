// What the steps know of a cone. Each class stands for all of a problem's cones of one kind.
#pragma once

#include "../box/settings.hpp"
#include "../factors/blocks.hpp"

namespace minmax {

// For each unknown: −1 if it rests on its lower bound, 1 if on its upper one, and otherwise 0. The
// first entry of a second-order cone has −1 at the apex, 0 on the surface and 1 inside.
using Guess = std::vector<signed char>;

// The matrix D ≥ 0 that a step adds to J. An infinite eigenvalue holds its direction in place.
struct Scaling {
  // The eigenvalues on (1, q), on (1, −q) and on what is orthogonal to both, for an axis q.
  struct Spectrum {
    double along, against, across;
  };

  Numbers diagonal;               // within a second-order cone it only regularises, along q
  std::vector<Spectrum> spectra;  // for each second-order cone
  Numbers axes;
};

// The products that a direction aims at, and how it moves the pairs, in the cone's own terms.
struct Move {
  Numbers targets, gaps, duals;
};

// The pairs of an interior point: a gap g, which is w seen from the cone's apex, and a dual s. Both
// are inside the cone, G = s at a solution, and their product g∘s is driven to 0.
class Cone {
 public:
  virtual ~Cone() = default;

  // Starts at w, where G is `value`, from the first entry of each gap and a size for each dual.
  virtual void start(const Numbers& w, const Numbers& value, const double* gaps,
                     const double* duals) = 0;
  // Σ gᵀs, now and after a move of this length.
  virtual double product() const = 0;
  virtual double product_after(const Move& move, double length) const = 0;
  // The square of the residual that is left where the duals balance G.
  virtual double own_squares() const = 0;
  virtual void subtract_duals(Numbers& value) const = 0;

  // Adds the D with Dg = s.
  virtual void add_scaling(Scaling& D) = 0;
  // Aims every product at `level`, less `weight` times the second-order term of an earlier move.
  virtual void aim(double level, const Move& earlier, double weight, Move& move) const = 0;
  // Aims as `earlier` did, but brings the products at `length` along it back near `level`.
  virtual void recentre(const Move& earlier, double length, double level, Move& move) const = 0;
  // Subtracts the duals that would meet the targets if the gaps stayed.
  virtual void subtract_pull(const Move& move, Numbers& force) const = 0;
  // Finds the rest of the move from dw. Returns 1 over the longest step that stays inside, or 0.
  virtual double complete(const Numbers& dw, Move& move) const = 0;
  // Also marks in `guess` where the gaps are heading, by Tapia's indicator: of two eigenvalues
  // whose product vanishes, the one that shrinks faster ends at 0.
  virtual void advance(const Numbers& dw, const Move& move, double length, Guess& guess) = 0;
  // May then improve the new point and its G, in ways that need no value of F.
  virtual void settle(Numbers& /*w*/, Numbers& /*value*/) {}

 protected:
  // Gondzio's correction to one product.
  static double towards_centre(double product, double level) {
    const double factor = kSettings.central;
    return std::max(std::min(std::max(product, level / factor), level * factor) - product,
                    -level * factor);
  }
};

}  // namespace minmax
