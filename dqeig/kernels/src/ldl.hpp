// Sparse L D L* without pivoting, over any of the types in blocks.hpp.
//
// Row k of L comes from a sparse solve with the rows above it. Subtrees of the elimination tree
// share no entries, so threads take whole subtrees, and the calling thread does the rest.
#pragma once

#include <limits>

#include "blocks.hpp"
#include "symbolic.hpp"

namespace dqeig {

// L by columns, without its unit diagonal, and the inverses of D's blocks.
struct Factors {
    Row* rows;
    double* entries;
    double* inverse_pivots;
};

struct Inertia {
    Index negative = 0; // -1 after a pivot that is zero, not finite, or of a sign not allowed
    double growth = 0;  // the largest diagonal entry of |L| |D| |L*|, which bounds the rounding
};

template <class Block> class Factorisation {
  public:
    // With a `sign` of 1 or -1, it stops at the first pivot of the other sign.
    Factorisation(const Pattern& a, const double* values, double shift, int sign,
                  const Structure& structure, const Factors& factors, Control& control)
        : a_(a), values_(values), shift_(shift), sign_(sign), s_(structure), f_(factors),
          control_(control), solution_(a.order * Block::size),
          ends_(structure.offsets, structure.offsets + a.order), seen_in_(a.order, -1),
          reach_(a.order) {}

    Inertia run() {
        std::vector<Span> spans = independent_subtrees();
        const auto count = static_cast<Index>(spans.size());
        std::vector<Inertia> found(count + 1);
        control_.parallel(count, control_.threads_for(1e9, 1), [&](Index task) {
            for (Row k = spans[task].start; k < spans[task].stop && !stopped_; ++k) {
                add_row(k, spans[task].stop, found[task]);
            }
        });
        for (Row k = 0; k < a_.order && !stopped_; ++k) {
            if (seen_in_[k] < 0) {
                add_row(k, static_cast<Row>(a_.order), found[count]);
                control_.set_done(k, a_.order);
            }
        }
        Inertia total;
        for (const Inertia& part : found) {
            total.negative += part.negative;
            total.growth = std::max(total.growth, part.growth);
        }
        return stopped_ ? Inertia{-1, std::numeric_limits<double>::infinity()} : total;
    }

  private:
    struct Span {
        Row start, stop;
    };

    // Returns the largest subtrees that each hold a small share of the work, neighbours joined.
    [[nodiscard]] std::vector<Span> independent_subtrees() const {
        std::vector<double> work(a_.order + 1);
        std::vector<Row> size(a_.order + 1, 1);
        for (Index k = 0; k < a_.order; ++k) {
            const auto entries = static_cast<double>(s_.offsets[k + 1] - s_.offsets[k]);
            work[k] += entries * entries + 8;
            work[s_.parent[k]] += work[k];
            size[s_.parent[k]] += size[k];
        }
        const double total = work[a_.order];
        const Index threads = control_.threads_for(total * Block::size, 1e6);
        const double share = total / static_cast<double>(2 * threads);
        std::vector<Span> spans;
        double joined = 0;
        for (auto k = static_cast<Row>(a_.order - 1); k >= 0 && threads > 1;) {
            if (work[k] > share) {
                --k;
                continue;
            }
            if (spans.empty() || spans.back().start != k + 1 || joined + work[k] > share / 8) {
                spans.push_back({k + 1, k + 1});
                joined = 0;
            }
            joined += work[k];
            spans.back().start -= size[k];
            k -= size[k];
        }
        return spans;
    }

    // Scatters column k of A. Lists the columns in row k of L at the end of `reach_[..stop]`,
    // children before parents, and returns where that list starts.
    Row gather(Row k, Row stop, double* pivot) {
        Row first = stop;
        seen_in_[k] = k;
        for (Offset e = a_.starts[s_.sequence[k]]; e < a_.starts[s_.sequence[k] + 1]; ++e) {
            Row j = s_.position[a_.columns[e]];
            if (j <= k) {
                Block::adjoint(values_ + e * Block::size,
                               j == k ? pivot : solution_.data() + j * Block::size);
            }
            const Row path_end = first;
            for (; j < k && seen_in_[j] != k; j = s_.parent[j]) {
                seen_in_[j] = k;
                reach_[--first] = j;
            }
            std::reverse(reach_.begin() + first, reach_.begin() + path_end);
        }
        return first;
    }

    void add_row(Row k, Row stop, Inertia& inertia) {
        if (k % 16 == 0) {
            control_.poll();
        }
        double pivot[Block::size] = {};
        const Row first = gather(k, stop, pivot);
        Block::shift(pivot, shift_);
        double* const solution = solution_.data();
        const Row* const rows = f_.rows;
        double* const entries = f_.entries;
        double growth = 0;
        for (Row at = first; at < stop; ++at) {
            const Row j = reach_[at];
            double* const y = solution + j * Block::size;
            const typename Block::Factor factor(y);
            const Offset end = ends_[j]++;
            for (Offset e = s_.offsets[j]; e < end; ++e) {
                factor.subtract(entries + e * Block::size, solution + rows[e] * Block::size);
            }
            f_.rows[end] = k;
            Block::divide_adjoint(f_.inverse_pivots + j * Block::pivot_size, y,
                                  entries + end * Block::size);
            const double before = pivot[0];
            factor.subtract(entries + end * Block::size, pivot);
            growth += std::abs(pivot[0] - before);
            std::fill_n(y, Block::size, 0.0);
        }
        const int negative = Block::invert(pivot, f_.inverse_pivots + k * Block::pivot_size);
        const int eigenvalues = Block::pivot_size == 1 ? 1 : Block::length;
        if (negative < 0 || (sign_ > 0 && negative > 0) || (sign_ < 0 && negative < eigenvalues)) {
            stopped_ = true;
        }
        inertia.negative += negative;
        inertia.growth = std::max(inertia.growth, growth + std::abs(pivot[0]));
    }

    Pattern a_;
    const double* values_;
    double shift_;
    int sign_;
    Structure s_;
    Factors f_;
    Control& control_;
    Buffer solution_;
    std::vector<Offset> ends_;
    std::vector<Row> seen_in_, reach_;
    std::atomic<bool> stopped_{false};
};

// Solves for the `count` vectors in each row of `b`, and writes them to `x`, which may be `b`.
// Threads take some of the vectors each.
template <class Block>
void ldl_solve(Index order, const Structure s, const Factors f, const double* b, double* x,
               Index count, Control& control) {
    constexpr Index length = Block::length;
    const auto work = static_cast<double>((s.offsets[order] + order) * Block::size * count);
    const Index shares = std::min(count, control.threads_for(work, 1e5));
    control.parallel(shares, shares, [&, s, f](Index share) {
        const Index first = count * share / shares * length;
        const Index width = count * (share + 1) / shares * length - first;
        Buffer memory;
        double* const y = memory.reserve(order * width);
        for (Index k = 0; k < order; ++k) {
            std::copy_n(b + s.sequence[k] * count * length + first, width, y + k * width);
        }
        for (Index j = 0; j < order; ++j) {
            const Offset start = s.offsets[j];
            const Offset stop = s.offsets[j + 1];
            for (Index c = 0; c < width; c += length) {
                const typename Block::SegmentFactor factor(y + j * width + c);
                for (Offset e = start; e < stop; ++e) {
                    factor.subtract(f.entries + e * Block::size, y + f.rows[e] * width + c);
                }
                Block::divide_segment(f.inverse_pivots + j * Block::pivot_size, y + j * width + c);
            }
        }
        control.poll();
        for (Index j = order - 1; j >= 0; --j) {
            for (Index c = 0; c < width; c += length) {
                typename Block::Sum sum;
                for (Offset e = s.offsets[j]; e < s.offsets[j + 1]; ++e) {
                    sum.add(f.entries + e * Block::size, y + f.rows[e] * width + c);
                }
                sum.subtract_adjoint(y + j * width + c);
            }
            std::copy_n(y + j * width, width, x + s.sequence[j] * count * length + first);
        }
    });
}

} // namespace dqeig
