// Moving rows of words. A thread owns one row.
#include "wide.cuh"

// The first `words` words of the listed rows, which are `pitch` words long.
KERNEL(gather_rows, u64* gathered, const u64* rows, const i64* positions, i64 words, i64 pitch) {
    if (words == 1) FOR_EACH(i) gathered[i] = rows[positions[i] * pitch];
    else if (words == 2) FOR_EACH(i) copy_words(gathered + 2 * i, rows + positions[i] * pitch, 2);
    else FOR_EACH(i) copy_words(gathered + i * words, rows + positions[i] * pitch, words);
}

// The positions must be distinct.
KERNEL(scatter_rows, u64* scattered, const u64* rows, const i64* positions, i64 words) {
    FOR_EACH(i) copy_words(scattered + positions[i] * words, rows + i * words, words);
}

// Integers cut or extended to `new_limbs` words; with `is_signed`, by their sign.
KERNEL(resize_integers, u64* resized, i64 new_limbs, const u64* values, i64 limbs, i64 is_signed) {
    FOR_EACH(i) for (i64 j = 0; j < new_limbs; ++j)
        resized[i * new_limbs + j] = is_signed || j < limbs ? limb(values + i * limbs, limbs, j) : 0;
}

// Raises flag j, for j > 0, if it is the highest limb that some integer needs.
KERNEL(mark_highest_limbs, u8* highest, const u64* values, i64 limbs) {
    auto body = [&](i64 limbs) INLINED {
        u64 seen = 0;  // the first 64 flags are gathered here, as all threads raise the same few
        FOR_EACH(i) {
            const u64* x = values + i * limbs;
            i64 top = 0;
            for (i64 j = 1; j < limbs; ++j) top = greater(top, j * (x[j] != sign_mask(x, j)));
            if (top < 64) seen |= 1ull << top;
            else raise_flag(highest + top);
        }
        for (seen &= ~1ull; seen; seen &= seen - 1) raise_flag(highest + trailing_zeros(seen));
    };
    WITH_LIMBS(body);
}

// Aligned float32 as float64, through their bits: under CuPy's options a cast takes subnormals for zero.
KERNEL(widen_singles, double* doubles, const u8* singles) {
    FOR_EACH(i) {
        const unsigned bits = ((const unsigned*)singles)[i];
        const double subnormal = (double)(int)(bits & 0x7fffff) * (bits >> 31 ? -0x1p-149 : 0x1p-149);
        doubles[i] = bits & 0x7f800000 ? (double)((const float*)singles)[i] : subnormal;
    }
}

// Copies one column of floats to a column of another array, times `factor`.
KERNEL(copy_column, double* target, i64 target_column, i64 target_parts, const double* source, i64 column,
       i64 parts, double factor) {
    FOR_EACH(i) target[i * target_parts + target_column] = source[i * parts + column] * factor;
}
