// Sionna's EP: one block on the real-valued model, with damped natural parameters. Unknown
// 2 m + axis is one axis of stream m. The noise has variance 1/2 per axis, so with the weight
// exp(-precision x^2) a variance here is twice that of the axis.
#pragma once

#include "beliefs.h"
#include "layout.h"
#include "stream_filter.h"

namespace ovep {
namespace {

template <class T>
class RealEP {
  using V = Vec<T>;
  using C = Complex<V>;

 public:
  using Layout = Rows<T>;

  RealEP(const Job& job, const Rows<T>& rows)
      : job_(job),
        unknowns_(2 * job.streams),
        rows_(rows.panels[0].rows),
        complex_gram_(triangle(job.streams) + job.streams),
        gram_(triangle(unknowns_) + unknowns_),
        sites_(unknowns_),
        messages_(unknowns_),
        cavities_(unknowns_),
        filter_(unknowns_) {}

  const char* path() const { return "real"; }

  void start(const Beliefs<T>& beliefs) {
    form_gram<T>(rows_.data(), int(rows_.size()), job_.streams, complex_gram_.data());
    for (int i = 0; i <= job_.streams; ++i) {
      for (int j = 0; j <= smaller(i, job_.streams - 1); ++j) {
        const C entry = complex_gram_[triangle(i) + j];
        V *even = &gram_[triangle(2 * i) + 2 * j], *odd = even + 2 * i + 1;
        even[0] = entry.re;
        if (i == job_.streams) {
          even[1] = entry.im;
          continue;
        }
        if (j < i) even[1] = -entry.im;
        odd[0] = j < i ? entry.im : V{};
        odd[1] = entry.re;
      }
    }
    for (int u = 0; u < unknowns_; ++u) {
      const V precision =
          posterior_precision(beliefs[u / 2], u % 2) / beliefs.symbols.init_variance(u / 2);
      sites_[u] = {precision, precision * beliefs[u / 2].mean[u % 2]};
    }
  }

  void iterate(int iteration, Beliefs<T>& beliefs) {
    for (int u = 0; u < unknowns_; ++u) {
      if (iteration) update_site(sites_[u], beliefs[u / 2], u % 2, T(job_.damping[iteration - 1]));
      const V variance = 1 / sites_[u].precision;
      cavities_[u] = {variance, sites_[u].pull * variance};
    }
    filter_.run(gram_.data(), cavities_.data(), messages_.data());
    for (int u = 0; u < unknowns_; ++u) {
      const auto [precision, pull] = messages_[u];
      beliefs.receive(iteration, u / 2, u % 2, precision, pull, larger(pull, -pull));
    }
  }

 private:
  static V posterior_precision(const Belief<T>& belief, int axis) {
    constexpr T sionna_variance_floor = sizeof(T) == 4 ? 1e-6 : 1e-12;
    return T(0.5) / larger(belief.variance[axis], splat(sionna_variance_floor));
  }

  static void update_site(Message<V, V>& site, const Belief<T>& belief, int axis, T damping) {
    const V posterior = posterior_precision(belief, axis);
    const V precision = posterior - belief.precision[axis];
    const V pull = posterior * belief.mean[axis] - belief.pull[axis];
    site.precision =
        precision > 0 ? site.precision * damping + precision * (1 - damping) : site.precision;
    site.pull = precision > 0 ? site.pull * damping + pull * (1 - damping) : site.pull;
  }

  const Job& job_;
  const int unknowns_;
  const std::vector<const Entry<V>*>& rows_;
  Buffer<C> complex_gram_;
  Buffer<V> gram_;
  Buffer<Message<V, V>> sites_, messages_;
  Buffer<Moments<V, V>> cavities_;
  StreamFilter<T, V> filter_;
};

}  // namespace
}  // namespace ovep
