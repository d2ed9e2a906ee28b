// The vote among trials: an index that enough trials have found is kept, with the median of their values.
#include "wide.cuh"

// Returns the end of the run of equal indices that starts at `row`, or `row` if none starts there.
DEVICE i64 run_end(const i64* indices, i64 count, i64 row) {
    i64 end = row;
    if (row == 0 || indices[row - 1] != indices[row]) {
        while (end < count && indices[end] == indices[row]) {
            ++end;
        }
    }
    return end;
}

// Writes the lower median of each run of at least `quorum` equal indices to the run's first row, and flags that row in
// `keep`. All other rows get zero. The thread of a run's first row owns the run. A run has one value a trial at most,
// and they mostly agree, so the search by rank tends to end at the first.
KERNEL(segmented_median, Out<u64> medians, Out<u8> keep, Terms terms, i64 quorum) {
    REQUIRE(terms.covers(items) && medians.covers(items, terms.values.words) && keep.covers(items));
    const u64* values = terms.values.data;
    const i64 limbs = terms.values.words;
    FOR_EACH(row) {
        const i64 end = run_end(terms.indices.data, terms.indices.count, row);
        const i64 rank = (end - row - 1) / 2;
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
        for (i64 j = 0; j < limbs; ++j) {
            medians[row * limbs + j] = median < 0 ? 0 : values[median * limbs + j];
        }
        keep[row] = median >= 0;
    }
}
