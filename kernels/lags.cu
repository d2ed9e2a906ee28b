// Counting the lags a - b between events into bins. Times are sorted within each train, and no difference of
// integers wraps. A rounded difference of floats still never falls with a, nor rises with b.
#include "packs.cuh"
#include "rows.cuh"

// The times of the events of both sides, and the edges of the bins.
template <class Time>
struct Lags {
    In<Time> a, b, edges;
    i64 own_bin;  // if b is a, the bin from which each event's pair with itself is taken out; or -1
    double nanoseconds;
    FIELDS(a, b, edges, own_bin, nanoseconds)

    METHOD bool is_valid() const { return a.words == 1 && b.words == 1 && edges.covers(2); }
};

// So many events are compared at once.
constexpr i64 LOOKAHEAD = 8;

// Returns how many of the next LOOKAHEAD events of `b` have a lag, time - b, of at least `edge`. No branch depends on
// that.
template <class Time>
DEVICE i64 count_lags_at_least(const Time* b, Time time, Time edge) {
#if defined(GPUCONV_HOST) && defined(__AVX2__)
    typedef Time Times __attribute__((vector_size(32), aligned(8)));
    const auto nearer = [&](i64 at) INLINED {
        return __builtin_ia32_movmskpd256((Doubles)(time - *(const Times*)(b + at) < edge));
    };
    return trailing_zeros(nearer(0) | nearer(4) << 4 | 1 << LOOKAHEAD);
#else
    i64 count = 0;
    UNROLLED
    for (i64 j = 0; j < LOOKAHEAD; ++j) {
        count += time - b[j] >= edge;
    }
    return count;
#endif
}

// Returns the first position in [at, end) at which the lag, time - b, is below the edge, or `end` if there is none. The
// cost is logarithmic in the distance from `at`.
template <class Time>
DEVICE i64 first_lag_below(const Time* b, i64 at, i64 end, Time time, Time edge) {
    if (at + LOOKAHEAD <= end) {
        const i64 step = count_lags_at_least(b + at, time, edge);
        at += step;
        if (step < LOOKAHEAD) return at;
    }
    i64 count = LOOKAHEAD;
    for (; at + count <= end && time - b[at + count - 1] >= edge; count *= 2) {
        at += count;
    }
    for (count = lesser(count, end - at); count > 0; count /= 2) {
        at += time - b[at + count / 2] >= edge ? count - count / 2 : 0;
    }
    return at;
}

// Returns the bin of a lag that is known to lie in one. The first guess, from the `lowest` edge and the `density` of
// bins, is right if the bins are even. Otherwise the edges are searched.
template <class Time>
DEVICE i64 bin_of(Time lag, const Time* edges, i64 bins, double lowest, double density) {
    const double guess = ((double)lag - lowest) * density;
    const double last = bins - 1;
    i64 bin = (i64)(guess < last ? guess : last);  // also if it is NaN
    if (edges[bin] <= lag && lag < edges[bin + 1]) return bin;
    bin = 0;
    for (i64 count = bins; count > 1; count -= count / 2) {
        bin += edges[bin + count / 2] <= lag ? count / 2 : 0;
    }
    return bin;
}

// The train that each event belongs to, where the trains of a side are merged into one sorted list; and how the work is
// divided. A side of one train has no labels.
struct Owners {
    In<i64> of_a, of_b;
    i64 trains_of_b, blocks;
    u64 reciprocal;  // for even bins of integers, 2^63 over their width, rounded up, if that divides exactly; or 0
    FIELDS(of_a, of_b, trains_of_b, blocks, reciprocal)
};

// Counts the lags into bins by visiting each pair of events that is in range. A thread block owns a stretch of the
// events of a, and a thread a stretch of that. The counts come zeroed, as [train of a][train of b][bin] in each row. On
// the host a thread block owns a row; on a GPU all add to the one.
template <class Time>
DEVICE void visit_pairs(i64 block, const Out<u64>& counts, const Lags<Time>& lags, const Owners& owners) {
    REQUIRE(lags.is_valid() && counts.count > 0 && block < owners.blocks);
    REQUIRE((!owners.of_a.count || owners.of_a.covers(lags.a.count)) &&
            (!owners.of_b.count || owners.of_b.covers(lags.b.count)));
    const Time* const b = lags.b.data;
    const Time* const edges = lags.edges.data;
    const i64 bins = lags.edges.count - 1;
    const i64 events = lags.b.count;
    const i64* const of_b = owners.of_b.count ? owners.of_b.data : nullptr;
    const Time least = edges[0], most = edges[bins];
    const double lowest = least;
    const double density = bins / ((double)most - lowest);
    const u64 reciprocal = owners.reciprocal;
    const u64 cells = owners.trains_of_b * bins;  // for one train of a
    REQUIRE(cells <= (u64)counts.words);
    const i64 begin = lags.a.count * block / owners.blocks;
    const Range own = thread_range(lags.a.count * (block + 1) / owners.blocks - begin);
    for (i64 i = begin + own.begin, first = 0, end = 0, work = 0; i < begin + own.end; ++i) {
        const Time time = lags.a[i];
        const i64 train = owners.of_a.count ? owners.of_a[i] : 0;
        const u64 of_train = train * cells;
        REQUIRE(of_train <= counts.words - cells);
        u64* const row = counts.row(block % counts.count) + of_train;
        const auto add = [=](u64 cell, u64 pairs) INLINED {
            REQUIRE(cell < cells);
            add_within_grain(row + cell, pairs);
        };
        first = first_lag_below(b, first, events, time, most);
        end = first_lag_below(b, end, events, time, least);
        const auto count = [&](auto bin) INLINED {
            if (of_b) {
                for (i64 j = first; j < end; ++j) {
                    add(of_b[j] * bins + bin(time - b[j]), 1);
                }
            } else {
                for (i64 j = first; j < end; ++j) {
                    add(bin(time - b[j]), 1);
                }
            }
        };
        if (reciprocal) {
            count([=](Time lag) INLINED { return multiply_high(2 * (u64)(lag - least), reciprocal); });
        } else {
            count([=](Time lag) INLINED { return bin_of(lag, edges, bins, lowest, density); });
        }
        if (lags.own_bin >= 0) {
            add(train * bins + lags.own_bin, ~0ull);  // takes one away
        }
        // Look for Ctrl-C every few million pairs.
        work += end - first + 1;
        if (work < 1 << 22) continue;
        work = 0;
        if (is_abandoned()) return;
    }
}

// A row of `jobs`: a range of events that belong to one train of a.
struct Stretch {
    i64 begin, end, train;
};

// As in gpuconv/backends/spec/lags.py. So many bins are walked side by side, as none waits for another.
constexpr i64 BINS_TOGETHER = 15;

// Counts the lags into bins without visiting pairs. For each edge it sums, over the events of a, how many of b lie at
// that lag or beyond; a bin's count is the difference at its two edges. Train j of `b` lies between starts[j] and
// starts[j + 1]. A thread block owns some bins of one job and one such train, and a thread a stretch of the job's
// events.
template <class Time>
DEVICE void walk_edges(i64 item, const Out<u64>& counts, const Lags<Time>& lags, const In<i64>& jobs,
                       const In<i64>& starts) {
    const i64 all_bins = lags.edges.count - 1;
    const i64 groups = (all_bins + BINS_TOGETHER - 1) / BINS_TOGETHER;
    const i64 trains = starts.count - 1;
    REQUIRE(lags.is_valid() && jobs.words == 3 && starts.covers(2) && counts.covers(jobs.count, trains * all_bins));
    const i64 number = item / groups / trains;
    const i64 train = item / groups % trains;
    const i64 first = item % groups * BINS_TOGETHER;
    const i64 bins = lesser(BINS_TOGETHER, all_bins - first);
    const i64 events = starts[train + 1] - starts[train];
    const Stretch job = *(const Stretch*)jobs.at(number);
    const Time* const a = lags.a.rows(job.begin, job.end - job.begin);
    const Time* const b = lags.b.rows(starts[train], events);
    const Time* const edges = lags.edges.data + first;
    i64 places[BINS_TOGETHER + 1] = {}, beyond[BINS_TOGETHER + 1] = {};
    const Range own = thread_range(job.end - job.begin);
    for (i64 i = own.begin; i < own.end; ++i) {
        if (i % (1 << 16) == 0xffff && is_abandoned()) return;
        const Time time = a[i];
        for (i64 k = 0; k <= bins; ++k) {
            places[k] = first_lag_below(b, places[k], events, time, edges[k]);
            beyond[k] += places[k];
        }
    }
    for (i64 k = 0; k < bins; ++k) {
        const i64 pairs = block_sum(beyond[k] - beyond[k + 1]);
        const bool is_own = train == job.train && first + k == lags.own_bin;
        if (thread_rank() == 0) {
            counts.row(number)[train * all_bins + first + k] = pairs - (is_own ? job.end - job.begin : 0);
        }
    }
}

// Runs `visit_pairs` on integer times. A thread block owns a stretch of the events of a.
TILE_KERNEL(visit_integer_pairs, Out<u64> counts, Lags<i64> lags, Owners owners) {
    FOR_EACH_TILE(block) {
        visit_pairs(block, counts, lags, owners);
    }
}

// Runs `visit_pairs` on float times. A thread block owns a stretch of the events of a.
TILE_KERNEL(visit_float_pairs, Out<u64> counts, Lags<double> lags, Owners owners) {
    FOR_EACH_TILE(block) {
        visit_pairs(block, counts, lags, owners);
    }
}

// Runs `walk_edges` on integer times. A thread block owns some bins of one job and one train of b.
TILE_KERNEL(walk_integer_edges, Out<u64> counts, Lags<i64> lags, In<i64> jobs, In<i64> starts) {
    FOR_EACH_TILE(item) {
        walk_edges(item, counts, lags, jobs, starts);
    }
}

// Runs `walk_edges` on float times. A thread block owns some bins of one job and one train of b.
TILE_KERNEL(walk_float_edges, Out<u64> counts, Lags<double> lags, In<i64> jobs, In<i64> starts) {
    FOR_EACH_TILE(item) {
        walk_edges(item, counts, lags, jobs, starts);
    }
}

// Writes for each time an integer key, such that the keys sort as the floats do. A thread owns a time.
KERNEL(order_floats, Out<i64> keys, In<double> times) {
    REQUIRE(keys.covers(items) && times.covers(items));
    FOR_EACH(i) {
        const i64 bits = to_bits(times[i]);
        keys[i] = bits < 0 ? bits ^ 0x7fffffffffffffffll : bits;
    }
}
