// The steps of the cpu backend's stable argsort. Its threads run each step on slices of the keys,
// then on ranges of bins: a key's bin is (key - least) >> shift.
#include "sort.hpp"

EXPORT void count_bins(i64* counts, const i64* keys, i64 begin, i64 end, i64 least, i64 shift) {
    for (i64 i = begin; i < end; ++i) ++counts[((u64)keys[i] - least) >> shift];
}

// `starts` holds where this slice's share of each bin begins, and is used up.
EXPORT void fill_bins(u64* items, i64* starts, const i64* keys, i64 begin, i64 end, i64 least, i64 shift) {
    for (i64 i = begin; i < end; ++i) {
        const u64 key = (u64)keys[i] - least;
        ((Item*)items)[starts[key >> shift]++] = {key, (u64)i};
    }
}

// Bin b is items[edges[b]] up to items[edges[b + 1]]. `spare` has room for the largest.
EXPORT void sort_bins(i64* order, u64* items, u64* spare, const i64* edges, i64 first_bin, i64 end_bin) {
    for (i64 bin = first_bin; bin < end_bin; ++bin) {
        sort_items((Item*)items + edges[bin], (Item*)spare, edges[bin + 1] - edges[bin]);
        for (i64 i = edges[bin]; i < edges[bin + 1]; ++i) order[i] = ((Item*)items)[i].payload;
    }
}
