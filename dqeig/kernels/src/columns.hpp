// The vector arithmetic of Krylov methods, on `count` quaternion vectors stored side by side.
#pragma once

#include "blocks.hpp"
#include "entrywise.hpp"

namespace dqeig {

// out[c] = the real part of x_c* y_c. Short runs are summed first, which limits the rounding.
inline void column_dots(const double* x, const double* y, Index rows, Index count, double* out,
                        Control& control) {
    using Quad = QuaternionBlock::Quad;
    constexpr Index run = 64;
    const Index shares = control.threads_for(static_cast<double>(rows * count), 2e4);
    const Index length = round_up(count, line);
    const Buffer sums(shares * length);
    double* const totals = sums.data();
    for_rows(divide_up(rows, run), shares, control, [=](Index share, Index number) {
        for (Index c = 0; c < count; ++c) {
            Quad sum{};
            for (Index i = number * run; i < std::min(rows, (number + 1) * run); ++i) {
                sum += load<Quad>(x + 4 * (i * count + c)) * load<Quad>(y + 4 * (i * count + c));
            }
            totals[share * length + c] += (sum[0] + sum[1]) + (sum[2] + sum[3]);
        }
    });
    for (Index c = 0; c < count; ++c) {
        out[c] = 0;
        for (Index share = 0; share < shares; ++share) {
            out[c] += totals[share * length + c];
        }
    }
}

// y_c = y_c keep[c] + x_c factors[c]
inline void combine(double* y, const double* keep, const double* x, const double* factors,
                    Index rows, Index count, Control& control) {
    using Quad = QuaternionBlock::Quad;
    const Index shares = control.threads_for(static_cast<double>(rows * count), 2e4);
    for_rows(rows, shares, control, [=](Index /*share*/, Index i) {
        for (Index c = 0; c < count; ++c) {
            const Index at = 4 * (i * count + c);
            store(y + at, keep[c] * load<Quad>(y + at) + factors[c] * load<Quad>(x + at));
        }
    });
}

} // namespace dqeig
