// The whole eigenproblem of a small matrix, in one call.
//
// Its tridiagonal problem is solved here, by QL steps with Wilkinson's shift. LAPACK's would cost a
// small solve the import of SciPy, and calls from Python that take longer than the arithmetic.
#pragma once

#include <limits>
#include <numeric>
#include <stdexcept>

#include "back_transform.hpp"
#include "entrywise.hpp"
#include "reduction.hpp"

namespace dqeig {

namespace small_detail {

// One implicit QL step on rows `top` to `bottom`. The eigenvectors are the rows of `z`.
inline void ql_step(double* d, double* e, Index top, Index bottom, double* z, Index length) {
    const double ratio = (d[top + 1] - d[top]) / (2 * e[top]);
    const double shift = d[top] - e[top] / (ratio + std::copysign(std::hypot(ratio, 1.0), ratio));
    double lead = d[bottom] - shift;
    double sine = 1;
    double cosine = 1;
    double moved = 0;
    for (Index i = bottom - 1; i >= top; --i) {
        const double bulge = sine * e[i];
        const double coupling = cosine * e[i];
        const double square = bulge * bulge + lead * lead;
        const double radius = square > 1e-280 ? std::sqrt(square) : std::hypot(bulge, lead);
        e[i + 1] = radius;
        sine = radius > 0 ? bulge / radius : 0;
        cosine = radius > 0 ? lead / radius : 1;
        const double below = d[i + 1] - moved;
        const double mixed = (d[i] - below) * sine + 2 * cosine * coupling;
        moved = sine * mixed;
        d[i + 1] = below + moved;
        lead = cosine * mixed - coupling;
        for (double* at = z + i * length; at < z + (i + 1) * length; at += lanes) {
            const Vec upper = load(at);
            const Vec lower = load(at + length);
            store(at, cosine * upper - sine * lower);
            store(at + length, sine * upper + cosine * lower);
        }
    }
    d[top] -= moved;
    e[top] = lead;
    e[bottom] = 0;
}

// `e[i]` couples rows i and i + 1, and `z` starts as the identity.
inline void tridiagonal_ql(double* d, double* e, Index n, double* z, Index length) {
    constexpr double eps = std::numeric_limits<double>::epsilon();
    Index steps_left = 40 * n;
    for (Index top = 0; top < n - 1;) {
        // Beside the rest of its unreduced block, a coupling below `floor` is nothing.
        double floor = 0;
        for (Index i = top; i < n - 1 && e[i] != 0; ++i) {
            floor = std::max({floor, std::abs(d[i]), std::abs(d[i + 1]), std::abs(e[i])});
        }
        floor *= eps * eps;
        Index bottom = top;
        while (bottom < n - 1 &&
               std::abs(e[bottom]) >
                   eps / 4 * (std::abs(d[bottom]) + std::abs(d[bottom + 1])) + floor) {
            ++bottom;
        }
        if (bottom == top) {
            ++top;
        } else if (--steps_left < 0) {
            throw std::runtime_error("the tridiagonal eigenproblem did not converge");
        } else {
            ql_step(d, e, top, bottom, z, length);
        }
    }
}

} // namespace small_detail

// Writes the eigenvalues in descending order, and their eigenvectors.
inline void small_eigh(const Matrix& a, double* values, const Matrix& u, Control& control) {
    const Index n = a.rows;
    const Index length = padded(n);
    const Workspace work(length, n);
    const Buffer reals((2 * n + 6) * length);
    double* const d = reals.data();
    double* const e = d + length;
    const Matrix phases{e + length, n, 1, 4, 4, 1};
    double* const z = e + 5 * length;
    double* const sorted = z + n * length;

    const Matrix reflectors = work.view.block(0, 0, n, n);
    Reduction(reflectors, d, control).run(a, e, phases);
    for (Index i = 0; i < n; ++i) {
        z[i * length + i] = 1;
    }
    small_detail::tridiagonal_ql(d, e, n, z, length);
    std::vector<Index> order(n);
    std::iota(order.begin(), order.end(), 0);
    std::sort(order.begin(), order.end(), [d](Index i, Index j) { return d[i] > d[j]; });
    for (Index j = 0; j < n; ++j) {
        values[j] = d[order[j]];
        std::copy_n(z + order[j] * length, n, sorted + j * length);
    }
    back_transform(reflectors, phases, {sorted, 1, length}, u, control);
}

// The pairs of a dual quaternion matrix, if its standard eigenvalues are all different. `a` and `x`
// view standard parts, which the dual parts follow. `values` has a row of two for each pair.
inline void simple_pairs(const Matrix& a, double* values, const Matrix& x, Control& control) {
    const Index n = a.rows;
    const Workspace work(3 * n, n);
    const Matrix u = work.view.block(0, 0, n, n);
    const Matrix w = work.view.block(n, 0, n, n);
    const Matrix m = work.view.block(2 * n, 0, n, n);
    std::vector<double> standard(n);
    small_eigh(a, standard.data(), u, control);
    ProductOptions lower_half;
    ProductOptions adjoint;
    lower_half.lower_half_a = adjoint.conjugate_a = true;
    multiply(a.dual_part(), u, w, lower_half, control);
    multiply(u.transposed(), w, m, adjoint, control);
    for (Index j = 0; j < n; ++j) {
        values[2 * j] = standard[j];
        values[2 * j + 1] = 2 * m.get(j, j).w;
    }
    divide_by_gaps(m, standard.data(), control);
    multiply(u, m, x.dual_part(), {}, control);
    copy(u, x, control);
}

} // namespace dqeig
