// Single passes over a matrix's entries.
#pragma once

#include <array>
#include <cmath>
#include <limits>
#include <vector>

#include "control.hpp"
#include "quaternion.hpp"

namespace dqeig {

constexpr Index entries_for_a_thread = 20000;
constexpr Index mirror_tile = 16;

inline Index threads_for_pass(const Matrix& a, const Control& control) {
    return control.threads_for(static_cast<double>(a.rows * a.columns), entries_for_a_thread);
}

// Calls visit(band, i, j) for all j <= i, in tiles that keep entry (j, i) in cache too.
template <class Visit> void for_lower_triangle(const Matrix& a, Control& control, Visit visit) {
    const Index bands = divide_up(a.rows, mirror_tile);
    control.parallel(bands, threads_for_pass(a, control), [&](Index task) {
        const Index band = bands - 1 - task;
        const Index top = band * mirror_tile;
        for (Index left = 0; left <= top; left += mirror_tile) {
            for (Index i = top; i < std::min(a.rows, top + mirror_tile); ++i) {
                for (Index j = left; j < std::min(i + 1, left + mirror_tile); ++j) {
                    visit(band, i, j);
                }
            }
        }
    });
}

// Calls visit(share, i) for every row, with a run of rows in each of `shares` shares.
template <class Visit> void for_rows(Index rows, Index shares, Control& control, Visit visit) {
    control.parallel(shares, shares, [&](Index share) {
        for (Index i = rows * share / shares; i < rows * (share + 1) / shares; ++i) {
            visit(share, i);
        }
    });
}

// For each part of a dual quaternion matrix, the largest component of A and of A - A*. The first
// is infinite if an entry is not finite. `a` views the standard part, and the dual part follows it.
inline std::array<double, 4> survey(const Matrix& a, Control& control) {
    struct alignas(line * sizeof(double)) Peaks {
        Vec size[line / lanes], defect[line / lanes], invalid[line / lanes];
    };
    static constexpr double signs[line] = {1, -1, -1, -1, 1, -1, -1, -1};
    const auto larger = [](Vec x, Vec y) { return x > y ? x : y; };
    const auto magnitude = [&](Vec x) { return larger(x, -x); };
    const auto entry = [a](Index i, Index j, Index first) {
        const double* from = a.at(i, j).data + first * a.plane;
        if (a.plane == 1) {
            return load(from);
        }
        Vec gathered{};
        for (Index lane = 0; lane < lanes; ++lane) {
            gathered[lane] = from[lane * a.plane];
        }
        return gathered;
    };
    std::vector<Peaks> bands(divide_up(a.rows, mirror_tile));
    for_lower_triangle(a, control, [&](Index band, Index i, Index j) {
        Peaks& peaks = bands[band];
        for (Index v = 0; v < line / lanes; ++v) {
            const Vec lower = entry(i, j, v * lanes);
            const Vec upper = entry(j, i, v * lanes) * load(signs + v * lanes);
            peaks.size[v] = larger(larger(magnitude(lower), magnitude(upper)), peaks.size[v]);
            peaks.defect[v] = larger(magnitude(lower - upper), peaks.defect[v]);
            peaks.invalid[v] += lower * 0.0 + upper * 0.0; // NaN unless both are finite
        }
    });
    std::array<double, 4> found{};
    for (const Peaks& peaks : bands) {
        for (Index c = 0; c < line; ++c) {
            const Index v = c / lanes;
            const Index lane = c % lanes;
            const double size = std::isnan(peaks.invalid[v][lane])
                                    ? std::numeric_limits<double>::infinity()
                                    : peaks.size[v][lane];
            found[c / 4] = std::max(found[c / 4], size);
            found[2 + c / 4] = std::max<double>(found[2 + c / 4], peaks.defect[v][lane]);
        }
    }
    return found;
}

inline double frobenius_norm(const Matrix& a, Control& control) {
    std::vector<double> sums(threads_for_pass(a, control));
    for_rows(a.rows, static_cast<Index>(sums.size()), control, [&](Index share, Index i) {
        double sum = 0;
        for (Index j = 0; j < a.columns; ++j) {
            sum += real_dot(a.get(i, j), a.get(i, j));
        }
        sums[share] += sum;
    });
    double total = 0;
    for (const double sum : sums) {
        total += sum;
    }
    return std::sqrt(total);
}

// Writes a_j* b_j, for each column j, to the column `out`.
inline void column_inner(const Matrix& a, const Matrix& b, const Matrix& out, Control& control) {
    const Index shares = threads_for_pass(a, control);
    const Workspace sums(shares, a.columns);
    const bool contiguous = a.column_stride == 1 && b.column_stride == 1;
    for_rows(a.rows, shares, control, [&](Index share, Index i) {
        const Planes row = sums.view.at(share);
        Index j = 0;
        for (; contiguous && j + lanes <= a.columns; j += lanes) {
            Pack sum = row.get<Vec>(j);
            add_conjugate_product(sum, a.at(i).get<Vec>(j), b.at(i).get<Vec>(j));
            row.set(j, sum);
        }
        for (; j < a.columns; ++j) {
            Quaternion sum = row.get(j);
            add_conjugate_product(sum, a.get(i, j), b.get(i, j));
            row.set(j, sum);
        }
    });
    for (Index j = 0; j < a.columns; ++j) {
        Quaternion sum;
        for (Index share = 0; share < shares; ++share) {
            sum = sum + sums.view.get(share, j);
        }
        out.set(j, 0, sum);
    }
}

// Replaces M by T, with T_ij = (M + M*)_ij / (values_j - values_i), or 0 where those are equal.
inline void divide_by_gaps(const Matrix& m, const double* values, Control& control) {
    for_lower_triangle(m, control, [m, values](Index /*band*/, Index i, Index j) {
        const double gap = values[j] - values[i];
        const Quaternion t = (m.get(i, j) + conjugate(m.get(j, i))) * (gap == 0 ? 0 : 1 / gap);
        m.set(i, j, t);
        m.set(j, i, conjugate(t) * -1.0);
    });
}

inline void copy(const Matrix& from, const Matrix& to, Control& control) {
    for_rows(from.rows, threads_for_pass(from, control), control, [=](Index /*share*/, Index i) {
        for (Index j = 0; j < from.columns; ++j) {
            to.set(i, j, from.get(i, j));
        }
    });
}

} // namespace dqeig
