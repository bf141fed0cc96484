// The structure of a sparse L D L*: the elimination tree, and the exact size of each column.
#pragma once

#include <cstdint>
#include <vector>

#include "control.hpp"

namespace dqeig {

// Rows fit in 32 bits, and counts of entries need 64.
using Row = std::int32_t;
using Offset = std::int64_t;

// Compressed rows, with both triangles listed.
struct Pattern {
    Index order;
    const Offset* starts;
    const Row* columns;
};

struct Structure {
    Row* sequence;   // the rows, in the order of their elimination
    Row* position;   // the inverse of that
    Row* parent;     // in the elimination tree, by position; a root has the order
    Offset* offsets; // where each column of L starts, and where the last ends
};

namespace symbolic_detail {

inline void find_tree(const Pattern& a, const Structure& s) {
    const auto none = static_cast<Row>(a.order);
    for (Row k = 0; k < none; ++k) {
        s.position[s.sequence[k]] = k;
    }
    std::vector<Row> shortcut(a.order, none);
    for (Row k = 0; k < none; ++k) {
        s.parent[k] = none;
        for (Offset e = a.starts[s.sequence[k]]; e < a.starts[s.sequence[k] + 1]; ++e) {
            for (Row j = s.position[a.columns[e]]; j < k;) {
                const Row above = std::exchange(shortcut[j], k);
                if (above == none) {
                    s.parent[j] = k;
                }
                j = above;
            }
        }
    }
}

// Gives each subtree a run of positions. The fill is the same, and the work stays in cache.
inline void postorder(Index order, const Structure& s) {
    std::vector<Row> size(order + 1, 1);
    for (Index k = 0; k < order; ++k) {
        size[s.parent[k]] += size[k];
    }
    const std::vector<Row> before(s.sequence, s.sequence + order);
    std::vector<Row> free_end(order + 1, static_cast<Row>(order));
    for (Index k = order - 1; k >= 0; --k) {
        free_end[k] = free_end[s.parent[k]] - 1;
        free_end[s.parent[k]] -= size[k];
        s.sequence[free_end[k]] = before[k];
    }
}

} // namespace symbolic_detail

// Fills in `s`, given its sequence. Gives up, and returns false, past `most` entries of L.
inline bool analyse(const Pattern& a, const Structure& s, Offset most, Control& control) {
    symbolic_detail::find_tree(a, s);
    symbolic_detail::postorder(a.order, s);
    symbolic_detail::find_tree(a, s);
    // Row k of L has an entry in each column on the tree's paths from A's entries up to k.
    std::vector<Row> seen_in(a.order, -1);
    std::fill_n(s.offsets, a.order + 1, 0);
    Offset total = 0;
    for (Row k = 0; k < a.order; ++k) {
        for (Offset e = a.starts[s.sequence[k]]; e < a.starts[s.sequence[k] + 1]; ++e) {
            for (Row j = s.position[a.columns[e]]; j < k && seen_in[j] != k; j = s.parent[j]) {
                seen_in[j] = k;
                ++s.offsets[j + 1];
                ++total;
            }
        }
        if (total > most) {
            return false;
        }
        if (k % 256 == 0) {
            control.poll();
        }
    }
    for (Index k = 0; k < a.order; ++k) {
        s.offsets[k + 1] += s.offsets[k];
    }
    return true;
}

} // namespace dqeig
