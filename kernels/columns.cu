// Converting and moving floats.
#include "launch.cuh"

// Converts aligned float32 values, given as bytes, to float64. Subnormals go through their bits, as under CuPy's
// options a cast takes them for zero. A thread owns a value.
KERNEL(widen_singles, Out<double> doubles, In<u8> singles) {
    REQUIRE(doubles.covers(items) && singles.covers(4 * items));
    FOR_EACH(i) {
        const unsigned bits = ((const unsigned*)singles.data)[i];
        const double subnormal = (double)(int)(bits & 0x7fffff) * (bits >> 31 ? -0x1p-149 : 0x1p-149);
        doubles[i] = bits & 0x7f800000 ? (double)((const float*)singles.data)[i] : subnormal;
    }
}

// Copies one column of floats, times `factor`, to a column of another array. A thread owns a row.
KERNEL(copy_column, Out<double> target, i64 target_column, In<double> source, i64 column, double factor) {
    REQUIRE(target.count >= items && source.count >= items && (u64)target_column < (u64)target.words &&
            (u64)column < (u64)source.words);
    FOR_EACH(i) {
        target.row(i)[target_column] = source.row(i)[column] * factor;
    }
}
