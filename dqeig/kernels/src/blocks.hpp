// The entries of a sparse matrix: quaternions, or small real blocks. Each type gives the few
// operations that the sparse kernels are written in.
//
// An entry has `size` doubles, and the segment of a vector that it acts on has `length`.
#pragma once

#include <algorithm>
#include <cmath>
#include <type_traits>
#include <utility>

#include "quaternion.hpp"

namespace dqeig {

struct QuaternionBlock {
    static constexpr Index size = 4, length = 4;
    using Quad = double __attribute__((vector_size(4 * sizeof(double))));

    static Quad times_i(Quad q) { return Quad{q[1], q[0], q[3], q[2]} * Quad{-1, 1, -1, 1}; }
    static Quad times_j(Quad q) { return Quad{q[2], q[3], q[0], q[1]} * Quad{-1, 1, 1, -1}; }
    static Quad times_k(Quad q) { return Quad{q[3], q[2], q[1], q[0]} * Quad{-1, -1, 1, 1}; }

    // A right factor x in each lane.
    struct Lanes {
        explicit Lanes(const double* x)
            : negated{-load(x), -load(x + lanes), -load(x + 2 * lanes), -load(x + 3 * lanes)} {}

        // y -= a x
        void subtract(const double* a, double* y) const {
            const Planes target{y, lanes};
            Pack sum = target.get<Vec>(0);
            add_product(sum, Quaternion{a[0], a[1], a[2], a[3]}, negated);
            target.set(0, sum);
        }

        Pack negated;
    };

    // A vector's segment x, held so that a x needs no shuffle.
    struct SegmentFactor {
        explicit SegmentFactor(const double* x)
            : one(load<Quad>(x)), i(times_i(one)), j(times_j(one)), k(times_k(one)) {}

        // y -= a x
        void subtract(const double* a, double* y) const {
            store(y, load<Quad>(y) - a[0] * one - a[1] * i - a[2] * j - a[3] * k);
        }

        Quad one, i, j, k;
    };

    // A sum of products, which is shuffled only once, at the end.
    struct Sum {
        void add(const double* a, const double* x) {
            const Quad q = load<Quad>(x);
            one += a[0] * q;
            i += a[1] * q;
            j += a[2] * q;
            k += a[3] * q;
        }
        // The sum of a x.
        [[nodiscard]] Quad total() const { return one + times_i(i) + times_j(j) + times_k(k); }
        // y -= the sum of a* x
        void subtract_adjoint(double* y) const {
            store(y, load<Quad>(y) - one + times_i(i) + times_j(j) + times_k(k));
        }

        Quad one{}, i{}, j{}, k{};
    };

    // A pivot is real, and is kept as its reciprocal.
    static constexpr Index pivot_size = 1;

    static void adjoint(const double* a, double* to) {
        store(to, load<Quad>(a) * Quad{1, -1, -1, -1});
    }
    static void shift(double* a, double amount) { a[0] -= amount; }

    // Returns the number of negative eigenvalues, or -1 if the pivot cannot be used.
    static int invert(const double* pivot, double* inverse) {
        inverse[0] = 1 / pivot[0];
        return std::isnormal(inverse[0]) ? static_cast<int>(pivot[0] < 0) : -1;
    }
    // to = (inverse y)*. Returns the size of the first entry of y* inverse y.
    static double divide_adjoint(const double* inverse, const double* y, double* to) {
        store(to, load<Quad>(y) * inverse[0] * Quad{1, -1, -1, -1});
        return std::abs(inverse[0]) * (y[0] * y[0] + y[1] * y[1] + y[2] * y[2] + y[3] * y[3]);
    }
    static void divide_segment(const double* inverse, double* x) {
        store(x, load<Quad>(x) * inverse[0]);
    }
};

// An order x order real block, stored by rows.
template <Index order> struct RealBlock {
    static constexpr Index size = order * order, length = order, pivot_size = size;

    // A right factor x with `width` columns of doubles or of vectors.
    template <class T, Index width> struct RightFactor {
        static constexpr Index step = std::is_same_v<T, Vec> ? lanes : 1;

        explicit RightFactor(const double* from) { std::memcpy(x, from, sizeof x); }

        // y -= a x
        void subtract(const double* a, double* y) const {
            for (Index r = 0; r < order; ++r, a += order, y += width * step) {
                T sums[width];
#pragma GCC unroll 6
                for (Index c = 0; c < width; ++c) {
                    sums[c] = load<T>(y + c * step);
#pragma GCC unroll 6
                    for (Index k = 0; k < order; ++k) {
                        sums[c] -= a[k] * x[k][c];
                    }
                }
#pragma GCC unroll 6
                for (Index c = 0; c < width; ++c) {
                    store(y + c * step, sums[c]);
                }
            }
        }

        T x[order][width];
    };
    using Lanes = RightFactor<Vec, order>;
    using SegmentFactor = RightFactor<double, 1>;

    // A sum of transposed products.
    struct Sum {
        void add(const double* a, const double* x) {
            for (Index r = 0; r < order; ++r) {
                for (Index c = 0; c < order; ++c) {
                    sums[c] += a[r * order + c] * x[r];
                }
            }
        }
        void subtract_adjoint(double* y) const {
            for (Index c = 0; c < order; ++c) {
                y[c] -= sums[c];
            }
        }

        double sums[order] = {};
    };

    static void adjoint(const double* a, double* to) {
        for (Index e = 0; e < size; ++e) {
            to[e] = a[e % order * order + e / order];
        }
    }
    static void shift(double* a, double amount) {
        for (Index r = 0; r < order; ++r) {
            a[r * (order + 1)] -= amount;
        }
    }

    // Gauss-Jordan elimination without exchanges, whose pivots have the block's inertia.
    static int invert(const double* pivot, double* m) {
        for (Index r = 0; r < order; ++r) {
            for (Index c = 0; c < order; ++c) {
                m[r * order + c] = (pivot[r * order + c] + pivot[c * order + r]) / 2;
            }
        }
        int negative = 0;
        for (Index p = 0; p < order; ++p) {
            const double reciprocal = 1 / m[p * order + p];
            if (!std::isnormal(reciprocal)) {
                return -1;
            }
            negative += static_cast<int>(reciprocal < 0);
            m[p * order + p] = 1;
            for (Index c = 0; c < order; ++c) {
                m[p * order + c] *= reciprocal;
            }
            for (Index r = 0; r < order; ++r) {
                const double multiple = r == p ? 0 : std::exchange(m[r * order + p], 0);
                for (Index c = 0; c < order; ++c) {
                    m[r * order + c] -= multiple * m[p * order + c];
                }
            }
        }
        return negative;
    }
    static double divide_adjoint(const double* inverse, const double* y, double* to) {
        double negated[size] = {};
        RightFactor<double, order>(y).subtract(inverse, negated);
        double first = 0;
        for (Index r = 0; r < order; ++r) {
            first += negated[r * order] * y[r * order];
            for (Index c = 0; c < order; ++c) {
                to[c * order + r] = -negated[r * order + c];
            }
        }
        return std::abs(first);
    }
    static void divide_segment(const double* inverse, double* x) {
        double negated[order] = {};
        SegmentFactor(x).subtract(inverse, negated);
        for (Index r = 0; r < order; ++r) {
            x[r] = -negated[r];
        }
    }
};

} // namespace dqeig
