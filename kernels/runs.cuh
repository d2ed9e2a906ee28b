// Sums over runs of equal indices in a sorted list, in place and in two launches. A thread block owns a tile.
// `add(to, from)` adds one row of values to another, and `move` then clears the second.
#pragma once
#include "wide.cuh"

// Returns whether each index has a value, and the indices fill at least `tiles` tiles.
template <class Value>
DEVICE bool has_runs(const Out<Value>& values, const In<i64>& indices, i64 tiles) {
    return indices.words == 1 && values.count >= indices.count && values.words > 0 && tiles <= tiles_in(indices.count);
}

// Gathers each run's rows within the tile into the first of them. The sums form a tree, so that no thread
// walks far: at each level a thread owns the head of a run or a multiple of FAN * step, and takes in the
// multiples of `step` that follow it. The host's tree has one level.
template <class Move>
DEVICE void sum_within_tile(const i64* indices, Range range, Move move) {
    constexpr i64 FAN = BLOCK_THREADS == 1 ? TILE : 8;
    for (i64 step = 1; step < TILE; step *= FAN) {
        const i64 reach = lesser(step * FAN, TILE);
        FOR_THREADS(row, range.begin, range.end) {
            if ((row & (reach - 1)) && indices[row - 1] == indices[row]) continue;
            const i64 end = lesser((row | (reach - 1)) + 1, range.end);
            for (i64 next = (row | (step - 1)) + 1; next < end && indices[next] == indices[row]; next += step) {
                move(row, next);
            }
        }
        block_sync();
    }
}

// Finishes the sums that `sum_within_tile` began. The head of a run that leaves the tile takes in the first rows of the
// tiles that it reaches, which their own thread blocks only read. Flags the heads that are not zero, and returns their
// number.
template <class Add, class IsZero>
DEVICE i64 sum_across_tiles(In<i64> indices, Range range, u8* keep, Add add, IsZero is_zero) {
    const i64 last = indices[range.end - 1];
    i64 count = 0;
    FOR_THREADS(row, range.begin, range.end) {
        const bool is_head = row == 0 || indices[row - 1] != indices[row];
        if (indices[row] == last && is_head) {
            for (i64 next = range.end; next < indices.count && indices[next] == last; next += TILE) {
                add(row, next);
            }
        }
        const u8 is_kept = is_head & !is_zero(row);
        keep[row] = is_kept;
        count += is_kept;
    }
    return block_sum(count);
}
