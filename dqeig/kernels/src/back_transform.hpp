// From the tridiagonal matrix's eigenvectors Z to the quaternion matrix's, U = H Z.
//
// A block of reflectors, with vectors V, acts as I - V S V*, where S is the inverse of
// I + the strict lower triangle of V* V.
#pragma once

#include <vector>

#include "product.hpp"

namespace dqeig {

// A view of a real matrix.
struct RealMatrix {
    const double* data;
    Index row_stride, column_stride;
};

namespace back_detail {

// Returns S V*, given V's columns as the rows of `vectors`.
inline Workspace weighted_vectors(const Matrix& vectors, Control& control) {
    const Index count = vectors.rows;
    const Workspace gram(count, count);
    ProductOptions gram_options;
    gram_options.conjugate_a = gram_options.below_diagonal = true;
    multiply(vectors, vectors.transposed(), gram.view, gram_options, control, false);

    // Forward substitution gives the conjugate of each row of S from those above it.
    const Workspace weights(count, count);
    for (Index i = 0; i < count; ++i) {
        for (Index j = 0; j < i; ++j) {
            add_scaled(weights.view.at(i), weights.view.at(j),
                       conjugate(gram.view.get(i, j)) * -1.0, j + 1);
        }
        weights.view.set(i, i, Quaternion{1});
    }
    Workspace weighted(count, vectors.columns);
    ProductOptions options;
    options.conjugate_a = options.conjugate_b = true;
    multiply(weights.view, vectors, weighted.view, options, control, false);
    return weighted;
}

} // namespace back_detail

// `reflectors` and `phases` are what `Reduction` left.
inline void back_transform(const Matrix& reflectors, const Matrix& phases, RealMatrix z,
                           const Matrix& u, Control& control) {
    const Index n = u.rows;
    const Index size = std::clamp<Index>(round_up(n / 10, 24), 24, 144);
    const Index blocks = divide_up(n, size);
    const Index threads = control.threads_for(static_cast<double>(n * n), 2e3);
    const auto vectors_of = [&](Index block) {
        const Index stop = n - (blocks - 1 - block) * size;
        const Index start = std::max<Index>(0, stop - size);
        return reflectors.block(start, 0, stop - start, stop);
    };
    std::vector<Workspace> weighted;
    weighted.reserve(blocks);
    for (Index block = 0; block < blocks; ++block) {
        weighted.emplace_back(0, 0);
    }
    control.parallel(blocks, threads, [&](Index task) {
        const Index block = blocks - 1 - task;
        weighted[block] = back_detail::weighted_vectors(vectors_of(block), control);
    });

    ProductOptions subtract;
    subtract.factor = -1;
    subtract.add = true;
    const Index width = slab_width(u.columns, threads);
    const Index slabs = divide_up(u.columns, width);
    std::atomic<Index> done{0};
    control.parallel(slabs, threads, [&](Index slab) {
        const Index left = slab * width;
        const Index columns = std::min(width, u.columns - left);
        const Matrix x = u.block(0, left, n, columns);
        for (Index start = 0; start < columns; start += line) {
            for (Index i = 0; i < n; ++i) {
                const Quaternion phase = phases.get(i, 0);
                for (Index j = start; j < std::min(columns, start + line); ++j) {
                    x.set(i, j, phase * z.data[i * z.row_stride + (left + j) * z.column_stride]);
                }
            }
        }
        const Workspace coefficients(size, columns);
        for (Index block = 0; block < blocks; ++block) {
            const Matrix vectors = vectors_of(block);
            const Matrix top = x.block(0, 0, vectors.columns, columns);
            const Matrix y = coefficients.view.block(0, 0, vectors.rows, columns);
            multiply(weighted[block].view, top, y, {}, control, false);
            multiply(vectors.transposed(), y, top, subtract, control, false);
            control.set_done(++done, slabs * blocks);
        }
    });
}

} // namespace dqeig
