// The product of two quaternion matrices, from 8 real products in place of 16.
//
// Four products of Hadamard transforms give the quaternion product with every sign positive, and
// four of single components put the signs right. Operands are transformed as they are packed, one
// register tile serves all eight products, and the results are combined in cache.
#pragma once

#include <type_traits>

#include "control.hpp"
#include "quaternion.hpp"

namespace dqeig {

struct ProductOptions {
    double factor = 1;           // C = factor A B
    bool add = false;            // C += factor A B
    bool conjugate_a = false;    // of each entry: transposing is a matter of strides
    bool conjugate_b = false;    //
    bool lower_half_a = false;   // A is read as L, where the Hermitian A is L + L*
    bool below_diagonal = false; // only these entries of C are touched
};

namespace product_detail {

// A block of A fills about half of the second-level cache, and a strip of B most of the first.
#if defined(__AVX512F__)
constexpr Index tile_rows = 12, tile_vectors = 2;
constexpr Index block_rows = 48, block_depth = 160, block_columns = 352;
#elif defined(__AVX2__)
constexpr Index tile_rows = 4, tile_vectors = 3;
constexpr Index block_rows = 24, block_depth = 256, block_columns = 180;
#elif defined(__aarch64__)
constexpr Index tile_rows = 6, tile_vectors = 4;
constexpr Index block_rows = 36, block_depth = 160, block_columns = 352;
#else
constexpr Index tile_rows = 4, tile_vectors = 2;
constexpr Index block_rows = 24, block_depth = 128, block_columns = 352;
#endif
constexpr Index tile_columns = tile_vectors * lanes;
// Narrower vectors use up B slowly enough for the processor's own fetching, and hints only cost.
constexpr bool fetch_ahead = lanes == 8;
constexpr Index terms = 8;
constexpr Index term_size = block_rows * tile_columns;

// Writes the eight real factors of an entry, or of a vector of entries, `step` apart.
template <bool left, class T>
inline void transform(const Quaternions<T>& q, double sign, double* to, Index step) {
    const T x = sign * q.x;
    const T y = sign * q.y;
    const T z = sign * q.z;
    store(to, (q.w + x) + (y + z));
    store(to + step, (q.w - x) + (y - z));
    store(to + 2 * step, (q.w + x) - (y + z));
    store(to + 3 * step, (q.w - x) - (y - z));
    store(to + 4 * step, q.w);
    store(to + 5 * step, left ? z : y);
    store(to + 6 * step, left ? x : z);
    store(to + 7 * step, left ? y : x);
}

template <class T> inline Quaternions<T> combine(const double* from, double factor) {
    T m[terms];
    for (Index t = 0; t < terms; ++t) {
        m[t] = load<T>(from + t * term_size);
    }
    const double quarter = factor / 4;
    const double twice = factor * 2;
    return {twice * m[4] - quarter * ((m[0] + m[1]) + (m[2] + m[3])),
            quarter * ((m[0] - m[1]) + (m[2] - m[3])) - twice * m[5],
            quarter * ((m[0] + m[1]) - (m[2] + m[3])) - twice * m[6],
            quarter * ((m[0] - m[1]) - (m[2] - m[3])) - twice * m[7]};
}

inline void fetch_row(const Matrix& c, Index i) {
    if (c.column_stride == 1) {
        for (Index part = 0; part < 4; ++part) {
            for (Index j = 0; j < c.columns; j += line) {
                __builtin_prefetch(c.at(i, j).data + part * c.plane, 1, 2);
            }
        }
        return;
    }
    for (Index j = 0; j < c.columns; ++j) {
        __builtin_prefetch(c.at(i, j).data, 1, 2);
    }
}

// Packs a strip of up to `width` rows as [term][column][row], padded with zeros.
template <bool left, Index width> void pack_strip(const Matrix strip, double sign, double* to) {
    constexpr Index run = width % lanes == 0 ? lanes : lanes / 2;
    using Run = std::conditional_t<run == lanes, Vec, HalfVec>;
    const Index step = strip.columns * width;
    for (Index k = 0; k < strip.columns; ++k, to += width) {
        if (strip.row_stride == 1 && k + 8 < strip.columns) { // columns are far apart in memory
            fetch_row(strip.transposed(), k + 8);
        }
        Index i = 0;
        for (; strip.row_stride == 1 && i + run <= strip.rows; i += run) {
            transform<left>(strip.at(i, k).template get<Run>(0), sign, to + i, step);
        }
        for (; i + run <= strip.rows; i += run) {
            Quaternions<Run> gathered;
            for (Index lane = 0; lane < run; ++lane) {
                const Quaternion q = strip.get(i + lane, k);
                gathered.w[lane] = q.w;
                gathered.x[lane] = q.x;
                gathered.y[lane] = q.y;
                gathered.z[lane] = q.z;
            }
            transform<left>(gathered, sign, to + i, step);
        }
        for (; i < width; ++i) {
            transform<left>(i < strip.rows ? strip.get(i, k) : Quaternion{}, sign, to + i, step);
        }
    }
}

// Halves a packed strip's diagonal, which starts at column `diagonal`, and clears what is above.
inline void keep_lower_half(double* strip, Index depth, Index diagonal) {
    for (Index t = 0; t < terms; ++t) {
        for (Index k = std::max<Index>(0, diagonal); k < depth; ++k) {
            double* column = strip + (t * depth + k) * tile_rows;
            for (Index i = 0; i < tile_rows && i + diagonal <= k; ++i) {
                column[i] = i + diagonal == k ? column[i] / 2 : 0;
            }
        }
    }
}

// One real tile. Meanwhile it may fetch `depth` cache lines from `ahead`.
inline void multiply_tile(const double* a, const double* b, Index depth, double* to,
                          const double* ahead) {
    Vec sums[tile_rows][tile_vectors] = {};
#pragma GCC unroll 2
    for (Index k = 0; k < depth; ++k, a += tile_rows, b += tile_columns) {
        if (fetch_ahead) {
            __builtin_prefetch(ahead + k * line, 0, 2);
        }
        Vec row[tile_vectors];
#pragma GCC unroll 4
        for (Index v = 0; v < tile_vectors; ++v) {
            row[v] = load(b + v * lanes);
        }
#pragma GCC unroll 12
        for (Index i = 0; i < tile_rows; ++i) {
#pragma GCC unroll 4
            for (Index v = 0; v < tile_vectors; ++v) {
                sums[i][v] += a[i] * row[v];
            }
        }
    }
#pragma GCC unroll 12
    for (Index i = 0; i < tile_rows; ++i) {
#pragma GCC unroll 4
        for (Index v = 0; v < tile_vectors; ++v) {
            store(to + i * tile_columns + v * lanes, sums[i][v]);
        }
    }
}

// Multiplies a packed block of A by a packed strip of B, into the eight real `results`. The block
// is zero beyond its first `used` columns.
inline void multiply_terms(const double* a, const double* b, Index depth, Index used,
                           const Matrix& c, double* results) {
    const Index tiles = divide_up(c.rows, tile_rows);
    const Index rows_to_fetch = divide_up(tile_rows, terms);
    Index fetched = 0;
    for (Index t = 0; t < terms; ++t, b += depth * tile_columns) {
        for (Index tile = 0; tile < tiles; ++tile) {
            for (Index r = 0; r < rows_to_fetch && fetched < c.rows; ++r) {
                fetch_row(c, fetched++);
            }
            const Index share = std::min(tile * line, std::max<Index>(0, tile_columns - line));
            multiply_tile(a + (tile * terms + t) * depth * tile_rows, b, used,
                          results + t * term_size + tile * tile_rows * tile_columns,
                          b + depth * (tile_columns + share));
        }
    }
}

// Row i of the strip is written up to column `first_width + i`.
inline void write_strip(const double* results, const Matrix c, Index first_width, double factor,
                        bool add) {
    for (Index i = 0; i < c.rows; ++i, results += tile_columns) {
        const Index width = std::min(c.columns, first_width + i);
        for (Index j = 0; j < width; j += lanes) {
            const Pack sum = combine<Vec>(results + j, factor);
            if (c.column_stride == 1 && j + lanes <= width) {
                c.at(i).set(j, add ? sum + c.at(i).get<Vec>(j) : sum);
                continue;
            }
            for (Index lane = 0; lane < std::min(lanes, width - j); ++lane) {
                const Quaternion q{sum.w[lane], sum.x[lane], sum.y[lane], sum.z[lane]};
                c.set(i, j + lane, add ? q + c.get(i, j + lane) : q);
            }
        }
    }
}

// The rows and columns of C that one task computes.
struct Piece {
    Index top, bottom, left, right;
};

// Adds to a piece of C what columns `start` to `start + depth` of A contribute.
inline void multiply_layer(const Matrix& a, const Matrix& b, const Matrix& c,
                           const ProductOptions& options, Piece piece, Index start, Index depth) {
    thread_local Buffer memory;
    const Index a_size = terms * block_rows * round_up(depth, line);
    // Prefetches run up to two terms past the end.
    const Index b_size =
        terms * depth * round_up(piece.right - piece.left + 1 + tile_columns, line);
    double* const results =
        memory.reserve(terms * term_size + a_size + b_size + 2 * depth * (tile_columns + line));
    double* const packed_a = results + terms * term_size;
    double* const packed_b = packed_a + a_size;

    for (Index j = piece.left; j < piece.right; j += tile_columns) {
        const Matrix strip = b.block(start, j, depth, std::min(tile_columns, piece.right - j));
        pack_strip<false, tile_columns>(strip.transposed(), options.conjugate_b ? -1 : 1,
                                        packed_b + (j - piece.left) * terms * depth);
    }
    for (Index top = piece.top; top < piece.bottom; top += block_rows) {
        const Index height = std::min(block_rows, piece.bottom - top);
        const Index used = options.lower_half_a ? std::min(depth, top + height - start) : depth;
        const Index right =
            std::min(piece.right, options.below_diagonal ? top + height : c.columns);
        if (used <= 0 || right <= piece.left) {
            continue;
        }
        for (Index i = 0; i < height; i += tile_rows) {
            double* const strip = packed_a + i * terms * depth;
            pack_strip<true, tile_rows>(
                a.block(top + i, start, std::min(tile_rows, height - i), depth),
                options.conjugate_a ? -1 : 1, strip);
            if (options.lower_half_a) {
                keep_lower_half(strip, depth, top + i - start);
            }
        }
        for (Index j = piece.left; j < right; j += tile_columns) {
            const Matrix strip = c.block(top, j, height, std::min(tile_columns, right - j));
            multiply_terms(packed_a, packed_b + (j - piece.left) * terms * depth, depth, used,
                           strip, results);
            write_strip(results, strip, options.below_diagonal ? top - j : tile_columns,
                        options.factor, options.add || start > 0);
        }
    }
}

} // namespace product_detail

// Cuts `columns` into slabs that suit the product, as many as share out evenly among the threads.
inline Index slab_width(Index columns, Index threads) {
    using namespace product_detail;
    const Index slabs = round_up(divide_up(columns, block_columns), threads);
    return round_up(divide_up(columns, slabs), std::max(line, tile_columns));
}

// A has at least one column, and C overlaps neither operand. Without `threaded` the calling thread
// does all the work, as it must inside another kernel's task.
inline void multiply(const Matrix& a, const Matrix& b, const Matrix& c,
                     const ProductOptions& options, Control& control, bool threaded = true) {
    using namespace product_detail;
    if (c.rows == 0 || c.columns == 0) {
        return;
    }
    const double work = static_cast<double>(c.rows * c.columns) * static_cast<double>(a.columns);
    const Index threads = threaded ? control.threads_for(work, 1e5) : 1;
    // A triangle needs more pieces than threads, since their sizes differ.
    const Index pieces = threads == 1 ? 1 : threads * (options.below_diagonal ? 3 : 1);
    const Index across = std::clamp<Index>(c.columns / 48, 1, pieces);
    const Index width = slab_width(c.columns, across);
    const Index slabs = divide_up(c.columns, width);
    const Index height = round_up(divide_up(c.rows, divide_up(pieces, across)), tile_rows);
    const Index depth = divide_up(a.columns, divide_up(a.columns, block_depth));
    const Index count = slabs * divide_up(c.rows, height);
    std::atomic<Index> done{0};
    control.parallel(count, threads, [&](Index task) {
        const Index top = task / slabs * height;
        const Index left = task % slabs * width;
        const Piece piece{top, std::min(c.rows, top + height), left,
                          std::min(c.columns, left + width)};
        for (Index start = 0; start < a.columns; start += depth) {
            control.poll();
            multiply_layer(a, b, c, options, piece, start, std::min(depth, a.columns - start));
        }
        if (threaded && !options.below_diagonal) {
            control.set_done(++done, count);
        }
    });
}

} // namespace dqeig
