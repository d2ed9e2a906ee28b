// Moving rows of words. A thread owns one row.
#include "wide.cuh"

// The first `words` words of the listed rows, which are `pitch` words long.
KERNEL(gather_rows, u64* gathered, const u64* rows, const i64* positions, i64 words, i64 pitch) {
    if (words == 1) FOR_EACH(i) gathered[i] = rows[positions[i] * pitch];
    else FOR_EACH(i) for (i64 j = 0; j < words; ++j) gathered[i * words + j] = rows[positions[i] * pitch + j];
}

// The positions must be distinct.
KERNEL(scatter_rows, u64* scattered, const u64* rows, const i64* positions, i64 words) {
    FOR_EACH(i) for (i64 j = 0; j < words; ++j) scattered[positions[i] * words + j] = rows[i * words + j];
}

// Integers cut or extended to `new_limbs` words; with `is_signed`, by their sign.
KERNEL(resize_integers, u64* resized, i64 new_limbs, const u64* values, i64 limbs, i64 is_signed) {
    FOR_EACH(i) for (i64 j = 0; j < new_limbs; ++j)
        resized[i * new_limbs + j] = is_signed || j < limbs ? limb(values + i * limbs, limbs, j) : 0;
}

// Copies one column of floats to a column of another array, times `factor`.
KERNEL(copy_column, double* target, i64 target_column, i64 target_parts, const double* source, i64 column,
       i64 parts, double factor) {
    FOR_EACH(i) target[i * target_parts + target_column] = source[i * parts + column] * factor;
}
