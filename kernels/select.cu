// Deciding which terms to keep.
#include "wide.cuh"

// Flags the integers of magnitude at least `least`, which is positive and unsigned. A thread owns one.
KERNEL(mark_integers, Out<u8> keep, In<u64> values, In<u64> least) {
    REQUIRE(keep.covers(items) && values.count >= items && values.words > 0 && least.covers(values.words));
    const i64 limbs = values.words;
    FOR_EACH(i) {
        const u64* x = values.row(i);
        // The carry out of |x| - least. The carry of the negation runs beside it.
        const u64 sign = sign_mask(x, limbs);
        u64 negation = sign & 1, carry = 1;
        for (i64 j = 0; j < limbs; ++j) {
            add_with_carry(add_with_carry(x[j] ^ sign, 0, negation), ~least[j], carry);
        }
        keep[i] = carry != 0;
    }
}

// Flags, in the zeroed array `keep`, the values with a part above `level` in magnitude, and counts them by tile. A
// thread block owns a tile. Its column of `partials` gets the first four statistics of `measure_floats` for the values
// that are not flagged. A tile of mere noise is not read, as `survey` has its statistics already.
TILE_KERNEL(mark_above_noise, Out<u8> keep, Out<i64> counts, Out<double> partials, In<double> values, In<double> survey,
            double level) {
    REQUIRE(keep.covers(values.count) && counts.covers(items) && values.words > 0);
    REQUIRE(partials.count >= 4 && partials.words >= items && survey.count >= 4 && survey.words >= items);
    enum { SUM, SQUARES, TOTAL, PEAK };  // the rows of `partials` and of `survey`
    const i64 parts = values.words;
    FOR_EACH_TILE(tile) {
        const Range range = tile_range(tile, values.count);
        double results[4];
        for (int row = 0; row < 4; ++row) {
            results[row] = survey.row(row)[tile];
        }
        int count = 0;
        if (results[PEAK] > level) {
            double sum = 0, squares = 0, total = 0, peak = 0;
            FOR_THREADS(i, range.begin, range.end) {
                const double x = values[i * parts];
                const double y = parts == 2 ? values[2 * i + 1] : 0;
                const double size = greater(fabs(x), fabs(y));
                keep[i] = size > level;
                count += size > level;
                if (size > level) continue;
                sum += fabs(x) + fabs(y);
                squares += x * x + y * y;
                total += x + y;
                peak = greater(peak, size);
            }
            count = block_sum(count);
            results[SUM] = block_sum(sum);
            results[SQUARES] = block_sum(squares);
            results[TOTAL] = block_sum(total);
            results[PEAK] = block_max(peak);
        }
        if (thread_rank() == 0) {
            counts[tile] = count;
            for (int row = 0; row < 4; ++row) {
                partials.row(row)[tile] = results[row];
            }
        }
    }
}

// Flags the real or complex values of magnitude at least `least`, which is positive, and raises
// those among them that are below `threshold` to it. `raised` is the same array as `values`, or empty if
// the threshold is zero. A thread owns a value.
KERNEL(apply_threshold, Out<u8> keep, Out<double> raised, In<double> values, double least, double threshold) {
    REQUIRE(keep.covers(items) && values.count >= items && values.words > 0 &&
            (!raised.count || raised.covers(items, values.words)));
    const i64 parts = values.words;
    FOR_EACH(i) {
        const double* x = values.row(i);
        const double size = parts == 1 ? fabs(x[0]) : hypot(x[0], x[1]);
        keep[i] = size >= least;
        if (size < least || size >= threshold) continue;
        // The margin covers the roundings in a complex magnitude.
        const double target = parts == 1 ? threshold : threshold * (1 + 0x1p-50);
        if (!raised.count) {
            continue;  // only a NaN comes this far without a threshold
        }
        for (i64 part = 0; part < parts; ++part) {
            raised.row(i)[part] = x[part] / size * target;
        }
    }
}
