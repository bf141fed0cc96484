// Sparse L D L* without pivoting, over any of the types in blocks.hpp.
//
// Row k of L comes from a sparse solve with the rows above it. Successive rows are solved together,
// one in each lane of a vector. Subtrees of the elimination tree share no
// entries, so threads take whole subtrees, and the calling thread does the rest.
#pragma once

#include <array>
#include <limits>
#include <numeric>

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
          control_(control), ends_(structure.offsets, structure.offsets + a.order), users_(a.order),
          slot_(a.order) {}

    Inertia run() {
        const std::vector<Span> spans = independent_subtrees();
        const auto count = static_cast<Index>(spans.size());
        std::vector<Inertia> found(2 * count + 1);
        control_.parallel(count, control_.threads_for(1e9, 1),
                          [&](Index task) { found[task] = add_rows(spans[task]); });
        // The spans descend, and the rows between them are left.
        for (Index gap = count; gap >= 0; --gap) {
            const Row start = gap == count ? 0 : spans[gap].stop;
            const Row stop = gap == 0 ? static_cast<Row>(a_.order) : spans[gap - 1].start;
            found[count + gap] = add_rows({start, stop});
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

    // Lists in ascending order the columns in a batch's rows of L, their diagonals included. Each
    // gets its place in that list, and a bit for each row that has it.
    void find_columns(Span batch, std::vector<Row>& columns) {
        columns.resize(batch.stop - batch.start);
        std::iota(columns.begin(), columns.end(), batch.start);
        for (Row k = batch.start; k < batch.stop; ++k) {
            const unsigned bit = 1U << static_cast<unsigned>(k - batch.start);
            for (Offset e = a_.starts[s_.sequence[k]]; e < a_.starts[s_.sequence[k] + 1]; ++e) {
                for (Row j = s_.position[a_.columns[e]]; j < k && (users_[j] & bit) == 0;
                     j = s_.parent[j]) {
                    if (users_[j] == 0 && j < batch.start) {
                        columns.push_back(j);
                    }
                    users_[j] |= bit;
                }
            }
        }
        std::sort(columns.begin(), columns.end());
        for (std::size_t place = 0; place < columns.size(); ++place) {
            slot_[columns[place]] = static_cast<Row>(place);
        }
    }

    // The solutions hold, for each slot, an entry in every lane.
    static constexpr Index slot_size = Block::size * lanes;
    using Entry = std::array<double, Block::size>;

    static Entry in_lane(const double* slot, Index lane) {
        Entry entry;
        for (Index c = 0; c < Block::size; ++c) {
            entry[c] = slot[c * lanes + lane];
        }
        return entry;
    }

    // Writes column k of A, down to the diagonal, into one lane.
    void scatter(Row k, Index lane, double* solutions) const {
        for (Offset e = a_.starts[s_.sequence[k]]; e < a_.starts[s_.sequence[k] + 1]; ++e) {
            if (const Row j = s_.position[a_.columns[e]]; j <= k) {
                Entry entry;
                Block::adjoint(values_ + e * Block::size, entry.data());
                for (Index c = 0; c < Block::size; ++c) {
                    solutions[slot_[j] * slot_size + c * lanes + lane] = entry[c];
                }
            }
        }
    }

    // Appends the batch's entries to column j of L, and takes that column from the solutions.
    // Past its own diagonal a lane fills with numbers that are never read.
    void eliminate(Row j, Row start, double* solutions, double* growth) {
        const double* const y = solutions + slot_[j] * slot_size;
        double* const entries = f_.entries;
        for (unsigned users = std::exchange(users_[j], 0); users != 0; users &= users - 1) {
            const int lane = __builtin_ctz(users);
            const Offset last = ends_[j]++;
            const Entry solved = in_lane(y, lane);
            f_.rows[last] = start + lane;
            growth[lane] += Block::divide_adjoint(f_.inverse_pivots + j * Block::pivot_size,
                                                  solved.data(), entries + last * Block::size);
        }
        const Row* const rows = f_.rows;
        const Row* const slot = slot_.data();
        const typename Block::Lanes factor(y);
        for (Offset e = s_.offsets[j], end = ends_[j]; e < end; ++e) {
            factor.subtract(entries + e * Block::size, solutions + slot[rows[e]] * slot_size);
        }
    }

    void finish_pivot(Row k, Entry pivot, double growth, Inertia& inertia) {
        Block::shift(pivot.data(), shift_);
        const int negative = Block::invert(pivot.data(), f_.inverse_pivots + k * Block::pivot_size);
        const int eigenvalues = Block::pivot_size == 1 ? 1 : Block::length;
        if (negative < 0 || (sign_ > 0 && negative > 0) || (sign_ < 0 && negative < eigenvalues)) {
            stopped_ = true;
        }
        inertia.negative += negative;
        inertia.growth = std::max(inertia.growth, growth + std::abs(pivot[0]));
    }

    Inertia add_rows(Span span) {
        Inertia inertia;
        std::vector<Row> columns;
        Buffer memory;
        constexpr Row batch_rows = lanes;
        for (Row start = span.start; start < span.stop && !stopped_; start += batch_rows) {
            if ((start - span.start) % (8 * batch_rows) == 0) {
                control_.poll();
                control_.set_done(std::min(rows_done_ += 8 * lanes, a_.order), a_.order);
            }
            const Row count = std::min(batch_rows, span.stop - start);
            find_columns({start, start + count}, columns);
            const Index size = static_cast<Index>(columns.size()) * slot_size;
            double* const solutions = memory.reserve(round_up(size, 4096));
            std::fill_n(solutions, size, 0.0);
            for (Row lane = 0; lane < count; ++lane) {
                scatter(start + lane, lane, solutions);
            }
            double growth[lanes] = {};
            for (const Row j : columns) {
                if (const Row lane = j - start; lane >= 0) {
                    const Entry pivot = in_lane(solutions + slot_[j] * slot_size, lane);
                    finish_pivot(j, pivot, growth[lane], inertia);
                }
                eliminate(j, start, solutions, growth);
            }
        }
        return inertia;
    }

    Pattern a_;
    const double* values_;
    double shift_;
    int sign_;
    Structure s_;
    Factors f_;
    Control& control_;
    std::vector<Offset> ends_;
    std::vector<unsigned> users_;
    std::vector<Row> slot_;
    std::atomic<Index> rows_done_{0};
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
