// Moving rows of words. A thread owns one row.
#include "wide.cuh"

// The first words of the listed rows.
KERNEL(gather_rows, Out<u64> gathered, In<u64> rows, In<i64> positions) {
    const i64 limbs = gathered.words;
    auto body = [&](i64 words) INLINED { FOR_EACH(i) copy_words(&gathered[i * words], rows.row(positions[i]), words); };
    WITH_LIMBS(body);
}

// The positions must be distinct.
KERNEL(scatter_rows, Out<u64> scattered, In<u64> rows, In<i64> positions) {
    FOR_EACH(i) copy_words(scattered.row(positions[i]), rows.row(i), rows.words);
}

// Integers cut or extended to another width; with `is_signed`, by their sign.
KERNEL(resize_integers, Out<u64> resized, In<u64> values, i64 is_signed) {
    FOR_EACH(i) for (i64 j = 0; j < resized.words; ++j)
        resized.row(i)[j] = is_signed || j < values.words ? limb(values.row(i), values.words, j) : 0;
}

// Raises flag j, for j > 0, if it is the highest limb that some integer needs.
KERNEL(mark_highest_limbs, Out<u8> highest, In<u64> values) {
    const i64 limbs = values.words;
    auto body = [&](i64 limbs) INLINED {
        u64 seen = 0;  // the first 64 flags are gathered here, as all threads raise the same few
        FOR_EACH(i) {
            const u64* x = &values[i * limbs];
            i64 top = 0;
            for (i64 j = 1; j < limbs; ++j) top = greater(top, j * (x[j] != sign_mask(x, j)));
            if (top < 64) seen |= 1ull << top;
            else raise_flag(&highest[top]);
        }
        for (seen &= ~1ull; seen; seen &= seen - 1) raise_flag(&highest[trailing_zeros(seen)]);
    };
    WITH_LIMBS(body);
}

// Aligned float32 as float64, through their bits: under CuPy's options a cast takes subnormals for zero.
KERNEL(widen_singles, Out<double> doubles, In<u8> singles) {
    FOR_EACH(i) {
        const unsigned bits = ((const unsigned*)singles.data)[i];
        const double subnormal = (double)(int)(bits & 0x7fffff) * (bits >> 31 ? -0x1p-149 : 0x1p-149);
        doubles[i] = bits & 0x7f800000 ? (double)((const float*)singles.data)[i] : subnormal;
    }
}

// Copies one column of floats to a column of another array, times `factor`.
KERNEL(copy_column, Out<double> target, i64 target_column, In<double> source, i64 column, double factor) {
    FOR_EACH(i) target.row(i)[target_column] = source.row(i)[column] * factor;
}
