// Deciding which terms to keep.
#include "wide.cuh"

// Flags the integers of magnitude at least `least`, which is positive and unsigned. A thread owns one.
KERNEL(mark_integers, Out<u8> keep, In<u64> values, In<u64> least) {
    const i64 limbs = values.words;
    FOR_EACH(i) {
        const u64* x = values.row(i);
        // The carry out of |x| - least. The carry of the negation runs beside it.
        const u64 sign = sign_mask(x, limbs);
        u64 negation = sign & 1, carry = 1;
        for (i64 j = 0; j < limbs; ++j) add_with_carry(add_with_carry(x[j] ^ sign, 0, negation), ~least[j], carry);
        keep[i] = carry != 0;
    }
}

// Flags, in a zeroed array, the rows with a part above `level`. A team owns a tile. It finds the
// tile's greatest magnitude in `peaks`, skips a tile of mere noise unread, and writes the greatest
// magnitude that it left out to `dropped`.
TILE_KERNEL(mark_above_noise, Out<u8> keep, Out<double> dropped, In<double> values, In<double> peaks, double level) {
    const i64 count = values.count, parts = values.words;
    FOR_EACH_TILE(tile) {
        const Range range = tile_range(tile, count);
        double loss = peaks[tile];
        if (loss > level) {
            loss = 0;
            FOR_LANES(i, range.begin, range.end) {
                const double size = greater(fabs(values[i * parts]), fabs(values[i * parts + parts - 1]));
                keep[i] = size > level;
                loss = greater(loss, size > level ? 0 : size);
            }
            loss = team_max(loss);
        }
        if (lane() == 0) dropped[tile] = loss;
    }
}

// Flags the real or complex values of magnitude at least `least`, which is positive, and raises
// those among them that are below `threshold` to it. `raised` is the same array as `values`, or empty if
// the threshold is zero. A thread owns a value.
KERNEL(apply_threshold, Out<u8> keep, Out<double> raised, In<double> values, double least, double threshold) {
    const i64 parts = values.words;
    FOR_EACH(i) {
        const double* x = values.row(i);
        const double size = parts == 1 ? fabs(x[0]) : hypot(x[0], x[1]);
        keep[i] = size >= least;
        if (size < least || size >= threshold) continue;
        // The margin covers the roundings in a complex magnitude.
        const double target = parts == 1 ? threshold : threshold * (1 + 0x1p-50);
        for (i64 part = 0; part < parts; ++part) raised.row(i)[part] = x[part] / size * target;
    }
}
