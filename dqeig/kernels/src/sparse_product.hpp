// A sparse quaternion matrix times several vectors, as one step of a three-term recurrence.
#pragma once

#include "blocks.hpp"
#include "symbolic.hpp"

namespace dqeig {

// y = factor (A x - x shifts) + keep y, with a shift for each vector. If `keep` is 0, y is not
// read.
struct Recurrence {
    double factor;
    const double* shifts;
    double keep;
};

// Row i, for `width` vectors from number `first`.
template <Index width>
inline void sparse_row(const Pattern& a, const double* values, const double* x, double* y,
                       Index count, const Recurrence& step, Index i, Index first) {
    using Quad = QuaternionBlock::Quad;
    QuaternionBlock::Sum sums[width];
    for (Offset e = a.starts[i]; e < a.starts[i + 1]; ++e) {
        for (Index c = 0; c < width; ++c) {
            sums[c].add(values + 4 * e, x + 4 * (a.columns[e] * count + first + c));
        }
    }
    for (Index c = 0; c < width; ++c) {
        const Index at = 4 * (i * count + first + c);
        const Quad image =
            step.factor * (sums[c].total() - step.shifts[first + c] * load<Quad>(x + at));
        store(y + at, step.keep == 0 ? image : image + step.keep * load<Quad>(y + at));
    }
}

// Each row of x and y holds `count` quaternions.
inline void sparse_product(const Pattern a, const double* values, const double* x, double* y,
                           Index count, const Recurrence step, Control& control) {
    const Offset entries = a.starts[a.order];
    const Index shares = control.threads_for(static_cast<double>((entries + a.order) * count), 2e4);
    const auto cut = [&](Index share) {
        const Offset* const end = a.starts + a.order;
        return share == shares
                   ? a.order
                   : std::lower_bound(a.starts, end, entries * share / shares) - a.starts;
    };
    control.parallel(shares, shares, [=](Index share) {
        const Index stop = cut(share + 1);
        for (Index i = cut(share); i < stop; ++i) {
            // The next row's neighbours may be anywhere in memory.
            for (Offset e = a.starts[i + 1]; i + 1 < stop && e < a.starts[i + 2]; ++e) {
                for (Index c = 0; c < 4 * count; c += line) {
                    __builtin_prefetch(x + 4 * count * a.columns[e] + c);
                }
            }
            Index first = 0;
            for (; first + 2 <= count; first += 2) {
                sparse_row<2>(a, values, x, y, count, step, i, first);
            }
            if (first < count) {
                sparse_row<1>(a, values, x, y, count, step, i, first);
            }
        }
    });
}

} // namespace dqeig
