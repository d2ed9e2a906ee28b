// Reductions over runs of equal indices in a sorted list. The thread at the head of a run owns it,
// and writes its result and its `keep` flag; all other rows get zero.
#include "wide.cuh"

// The end of the run that starts at `row`, or `row` if none does.
DEVICE i64 run_end(const i64* indices, i64 count, i64 row) {
    i64 end = row;
    if (row == 0 || indices[row - 1] != indices[row])
        while (end < count && indices[end] == indices[row]) ++end;
    return end;
}

// So that no thread walks far, a long run is cut into stretches at multiples of STRETCH rows. The
// sums of these are left for another pass, which `again` asks for.
constexpr i64 STRETCH = 256;

DEVICE bool is_cut(const i64* indices, i64 row) {
    return row % STRETCH == 0 && row > 0 && indices[row - STRETCH] == indices[row];
}

DEVICE i64 stretch_end(const i64* indices, i64 count, i64 row, u8* again) {
    if (is_cut(indices, row)) raise_flag(again);
    else if (row > 0 && indices[row - 1] == indices[row]) return row;
    i64 end = row + 1;
    while (end < count && indices[end] == indices[row] && !is_cut(indices, end)) ++end;
    return end;
}

KERNEL(sum_integer_runs, Out<u64> sums, Out<u8> keep, Terms terms, Out<u8> again) {
    const u64* values = terms.values.data;
    const i64 limbs = terms.values.words;
    auto body = [&](i64 limbs) INLINED {
        FOR_EACH(row) {
            u64* sum = &sums[row * limbs];
            for (i64 j = 0; j < limbs; ++j) sum[j] = 0;
            const i64 end = stretch_end(terms.indices.data, terms.indices.count, row, again.data);
            for (i64 i = row; i < end; ++i) add_multiple(sum, limbs, values + i * limbs, limbs, 1);
            keep[row] = !is_zero(sum, limbs);
        }
    };
    WITH_LIMBS(body);
}

KERNEL(sum_float_runs, Out<double> sums, Out<u8> keep, TermsOf<double> terms, Out<u8> again) {
    const double* values = terms.values.data;
    const i64 parts = terms.values.words;
    FOR_EACH(row) {
        const i64 end = stretch_end(terms.indices.data, terms.indices.count, row, again.data);
        bool nonzero = false;
        for (i64 part = 0; part < parts; ++part) {
            double sum = 0;
            for (i64 i = row; i < end; ++i) sum += values[i * parts + part];
            sums[row * parts + part] = sum;
            nonzero |= sum != 0;
        }
        keep[row] = nonzero;
    }
}

// The lower median of each run of at least `quorum` values. A run has one value a trial at most,
// and they mostly agree, so the search by rank tends to end at the first.
KERNEL(segmented_median, Out<u64> medians, Out<u8> keep, Terms terms, i64 quorum) {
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
