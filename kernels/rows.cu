// Moving, cropping and measuring the rows of a batch.
#include "rows.cuh"
#include "wide.cuh"

// Lists the rows' terms one after another, those of row r up to ends[r], with shifts[r] added to their
// indices. If `indices` is empty, each value goes to the position that its new index names. A thread block
// owns a tile of the list.
TILE_KERNEL(copy_rows, Out<i64> indices, Out<u64> values, Terms terms, In<i64> extents, In<i64> ends, In<i64> shifts,
            i64 count) {
    REQUIRE(terms.indices.words == 1 && terms.values.words == values.words &&
            (!indices.count || indices.covers(count)));
    REQUIRE(ends.covers(1) && ends[ends.count - 1] >= count && extents.covers(ends.count, 4) &&
            shifts.covers(ends.count));
    const i64 limbs = values.words;
    auto body = [&](i64 words) INLINED {
        FOR_EACH_TILE(tile) {
            const Range range = tile_range(tile, count);
            i64 number = lower_bound(ends.data, 0, ends.count, range.begin + 1);
            for (i64 place = range.begin + thread_rank(); place < range.end;) {
                while (*ends.at(number) <= place) {
                    ++number;
                }
                const Row<u64> row = row_at<u64>(terms, *(const Extent*)extents.row(number));
                const i64 start = ends[number] - row.count;
                const i64 end = lesser(ends[number], range.end);
                const u64 shift = shifts[number];
                REQUIRE(start <= place);
                for (; place < end; place += BLOCK_THREADS) {
                    const i64 index = row.index(place - start) + shift;
                    if (indices.count) indices[place] = index;
                    const u64 target = indices.count ? place : index;
                    REQUIRE(target < (u64)values.count);
                    copy_words(&values[target * words], row.values + (place - start) * words, words);
                }
            }
        }
    };
    WITH_LIMBS(body);
}

// Copies the rows of words to `backwards` in the opposite order. A thread owns a row.
KERNEL(reverse_rows, Out<u64> backwards, In<u64> rows) {
    REQUIRE(backwards.covers(items, rows.words) && rows.count >= items);
    const i64 limbs = rows.words;
    auto body = [&](i64 words) INLINED {
        FOR_EACH(i) {
            copy_words(&backwards[i * words], &rows[(rows.count - 1 - i) * words], words);
        }
    };
    WITH_LIMBS(body);
}

// Narrows each extent to the terms in its window, with its true first and last index. A thread owns an extent.
KERNEL(crop_rows, Out<i64> extents, In<i64> indices, In<i64> windows) {
    REQUIRE(extents.covers(items, 4) && indices.words == 1 && windows.covers(items, 2));
    FOR_EACH(number) {
        Extent& at = *(Extent*)extents.row(number);
        const Row<u64> row = {at.is_dense() ? nullptr : indices.rows(at.begin, at.count), nullptr, at.count, at.first,
                              at.last};
        const i64 begin = row.below(windows.row(number)[0]);
        const i64 end = row.below(windows.row(number)[1]);
        at = begin < end ? Extent{at.begin + begin, end - begin, row.index(begin), row.index(end - 1)}
                         : Extent{0, 0, 0, -1};
    }
}

// Writes five statistics of each row's floats to `norms`: upper bounds on the 1-norm and the 2-norm, the greatest
// magnitude, the least that is not zero, and the greatest of 0 and -x. The norms are NaN if a value is not finite. A
// thread block owns a row.
TILE_KERNEL(survey_rows, Out<double> norms, In<double> values, In<i64> extents, double nanoseconds) {
    REQUIRE(norms.covers(items, 5) && extents.covers(items, 4));
    enum { L1, L2, PEAK, LEAST_MAGNITUDE, DEPTH };  // the columns of `norms`
    constexpr double LARGEST = 0x1.fffffffffffffp1023;
    FOR_EACH_TILE(number) {
        const Extent at = *(const Extent*)extents.row(number);
        const double* x = values.rows(at.begin, at.count);
        const i64 count = at.count * values.words;
        double l1, squares, peak, least, depth;
        const auto measure = [&](double scale) INLINED {
            double sum = 0, sum_of_squares = 0, highest = 0, lowest = 0, smallest = LARGEST;
            VECTORISE(reduction(+ : sum, sum_of_squares) reduction(max : highest, lowest) reduction(min : smallest))
            for (i64 i = thread_rank(); i < count; i += BLOCK_THREADS) {
                const double size = fabs(x[i]);
                const double unless_zero = size == 0 ? LARGEST : size;
                sum += size * scale;
                sum_of_squares += (size * scale) * (size * scale);
                highest = highest > size ? highest : size;
                lowest = lowest > -x[i] ? lowest : -x[i];
                smallest = smallest < unless_zero ? smallest : unless_zero;
            }
            l1 = block_sum(sum);
            squares = block_sum(sum_of_squares);
            peak = block_max(highest);
            depth = block_max(lowest);
            least = -block_max(-lesser(smallest, LARGEST));
        };
        measure(1);
        const double scale = peak > 0x1p400 ? 0x1p-700 : peak < 0x1p-400 ? 0x1p700 : 1;
        if (scale != 1) measure(scale);
        // Covers the roundings in any order, and that of a subnormal norm. Infinity times 0 is NaN.
        const double slack = 1 + (count + 4) * 0x1p-52 + l1 * 0;
        const double floor = peak > 0 ? 0x1p-1074 : 0;
        if (thread_rank() > 0) continue;
        double* own = norms.row(number);
        own[L1] = l1 * slack / scale + floor;
        own[L2] = sqrt(squares) * slack / scale + floor;
        own[PEAK] = peak;
        own[LEAST_MAGNITUDE] = least;
        own[DEPTH] = depth;
    }
}
