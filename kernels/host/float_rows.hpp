// The row kernel's FFT algorithm for real or complex floats, by the host's convolution kernel in transform.hpp.
#pragma once
#include "../rows.cuh"
#include "transform.hpp"

namespace transform {

// Returns the real (`part` 0) or imaginary (`part` 1) parts of entries `first` to `first + 3` of a dense row, with
// zeros beyond its end.
template <class Number>
DEVICE Doubles load_entries(const Row<Number>& row, i64 first, int part) {
    const auto at = [&](i64 j) INLINED { return ((const double*)(row.values + first + j))[part]; };
    if (first + 4 <= row.count) return Doubles{at(0), at(1), at(2), at(3)};
    Doubles entries = {};
    for (i64 j = 0; first + j < row.count; ++j) {
        entries[j] = at(j);
    }
    return entries;
}

// Returns the row as a dense one. If it has gaps, it is copied to the scratch with zeros in them.
template <class Number>
Row<Number> as_dense(const Row<Number>& row, Arena& scratch) {
    if (!row.indices) return row;
    const i64 span = row.last - row.first + 1;
    Number* const values = scratch.take<Number>(span);
    std::memset((void*)values, 0, span * sizeof(Number));
    for (i64 i = 0; i < row.count; ++i) {
        values[row.indices[i] - row.first] = row.values[i];
    }
    return {nullptr, values, span, row.first, row.last};
}

// Writes to `out` the entries in `range` of the convolution of two dense rows. As x^n is i, entry j + n of a real row
// is the imaginary part of coefficient j. The scratch has room for two planes.
template <class Number>
void convolve_rows(Number* out, Range range, const Row<Number>& a, const Row<Number>& b, Arena scratch, i64 threads) {
    constexpr bool IS_REAL = std::is_same_v<Number, double>;
    const i64 span = a.count + b.count - 1;
    const i64 length = length_for(IS_REAL ? (span + 1) / 2 : span);
    const i64 size = length / 4;
    const Planes planes = {scratch.take<Four>(2 * padded(size)), padded(size),
                           a.values == b.values && a.count == b.count ? 1 : 2, 1};
    in_slices(size, threads, [&](Range fours) {
        for (i64 number = 0; number < planes.inputs; ++number) {
            const Row<Number> row = number ? b : a;
            Four* plane = planes[number];
            i64 j = fours.begin;
            if constexpr (IS_REAL) {  // the usual stretch, with real parts alone
                for (; row.count <= length && j < lesser(fours.end, row.count / 4); ++j) {
                    plane[j] = {*(const Doubles*)(row.values + 4 * j), Doubles{}};
                }
            }
            for (; j < fours.end; ++j) {
                plane[j] = {load_entries(row, 4 * j, 0),
                            IS_REAL ? load_entries(row, 4 * j + length, 0) : load_entries(row, 4 * j, 1)};
            }
        }
    });
    Four* const x = planes[0];
    Four* const y = planes[planes.inputs - 1];
    run(planes, length, threads, [=](i64 begin, i64 end) {
        for (i64 j = begin; j < end; ++j) {
            x[j] = x[j] * y[j];
        }
    });
    const i64 offset = range.begin - a.first - b.first;
    const double scale = 1.0 / length;
    in_slices(range.end - range.begin, threads, [=](Range entries) {
        for (i64 k = entries.begin, end = entries.end; k < end;) {
            const bool is_upper = offset + k >= length;
            const u64 j = offset + k - (is_upper ? length : 0);
            const double* at = (const double*)(x + j / 4) + 4 * is_upper + j % 4;
            if constexpr (!IS_REAL) {
                out[k++] = {at[0] * scale, at[4] * scale};
            } else if (j % 4 || k + 4 > end) {
                out[k++] = *at * scale;
            } else {
                for (const i64 last = lesser<i64>(end, k + length - j) - 4; k <= last; k += 4, at += 8) {
                    *(Doubles*)(out + k) = *(const Doubles*)at * scale;
                }
            }
        }
    });
}

}  // namespace transform
