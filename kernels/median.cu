// The vote among trials. In a sorted list, the thread at the head of a run of equal indices owns the
// run, and writes its result and its `keep` flag; all other rows get zero.
#include "wide.cuh"

// The end of the run that starts at `row`, or `row` if none does.
DEVICE i64 run_end(const i64* indices, i64 count, i64 row) {
    i64 end = row;
    if (row == 0 || indices[row - 1] != indices[row])
        while (end < count && indices[end] == indices[row]) ++end;
    return end;
}

// The lower median of each run of at least `quorum` values. A run has one value a trial at most,
// and they mostly agree, so the search by rank tends to end at the first.
KERNEL(segmented_median, Out<u64> medians, Out<u8> keep, Terms terms, i64 quorum) {
    REQUIRE(terms.covers(items) && medians.covers(items, terms.values.words) && keep.covers(items));
    const u64* values = terms.values.data;
    const i64 limbs = terms.values.words;
    FOR_EACH(row) {
        const i64 end = run_end(terms.indices.data, terms.indices.count, row), rank = (end - row - 1) / 2;
        i64 median = -1;
        for (i64 i = row; end - row >= quorum && i < end && median < 0; ++i) {
            i64 below = 0, equal = 0;
            for (i64 other = row; other < end; ++other) {
                const int order = compare(values + other * limbs, values + i * limbs, limbs);
                below += order < 0;
                equal += order == 0;
            }
            if (below <= rank && rank < below + equal) median = i;
        }
        for (i64 j = 0; j < limbs; ++j) medians[row * limbs + j] = median < 0 ? 0 : values[median * limbs + j];
        keep[row] = median >= 0;
    }
}
