// The rows of a batch, and what a thread block needs to work on one. A row's terms lie anywhere in one array of values.
// A row with as many values as its range has indices is dense. It may hold zeros, and its part of the array of indices
// is not read.
#pragma once
#include "launch.cuh"

// Where a row lies: the position of its first value, its number of values, and its first and last index. This is one
// row of a table of int64, as gpuconv/ops/rows.py describes it.
struct Extent {
    i64 begin, count, first, last;
    METHOD bool is_dense() const { return (u64)last - first + 1 == (u64)count; }
};

// A view of the terms of one row.
template <class Number>
struct Row {
    const i64* indices;  // null if dense
    const Number* values;
    i64 count, first, last;

    // Returns the index of term i.
    METHOD i64 index(i64 i) const { return indices ? indices[i] : first + i; }

    // Returns how many terms lie below this index.
    METHOD i64 below(i64 index) const {
        if (index <= first || index > last) return index <= first ? 0 : count;
        return indices ? lower_bound(indices, 0, count, index) : index - first;
    }
};

// A thread block's scratch memory, handed out from its start in whole cache lines.
struct Arena {
    u64 next, end;  // addresses

    // Returns uninitialised room for `count` elements, after checking that the arena has it.
    template <class T>
    METHOD T* take(i64 count) {
        const u64 first = (next + 63) / 64 * 64;
        REQUIRE(first <= end && (u64)count <= (end - first) / sizeof(T));
        next = first + count * sizeof(T);
        return (T*)first;
    }
};

// Returns a view of the row with this extent, after checking that it lies within the arrays.
template <class Number, class Word>
DEVICE Row<Number> row_at(const TermsOf<Word>& terms, const Extent& at) {
    const i64* indices = at.is_dense() ? nullptr : terms.indices.rows(at.begin, at.count);
    return {indices, (const Number*)terms.values.rows(at.begin, at.count), at.count, at.first, at.last};
}

// Returns this thread's share of [0, count), where each thread of the block takes one contiguous stretch.
DEVICE Range thread_range(i64 count) {
    return {count * thread_rank() / BLOCK_THREADS, count * (thread_rank() + 1) / BLOCK_THREADS};
}

#ifdef GPUCONV_HOST

// Returns the sum over the threads of lower rank, of which the host has none.
DEVICE i64 block_exclusive_sum(i64) { return 0; }

#else

// Returns the sum of the values of the block's threads of lower rank.
DEVICE i64 block_exclusive_sum(i64 own) {
    __shared__ i64 warps[BLOCK_THREADS / 32];
    i64 sum = own;
    for (int distance = 1; distance < 32; distance *= 2) {
        const i64 lower = __shfl_up_sync(0xffffffffu, sum, distance);
        if (thread_rank() % 32 >= distance) sum += lower;
    }
    if (thread_rank() % 32 == 31) warps[thread_rank() / 32] = sum;
    __syncthreads();
    for (int warp = 0; warp < thread_rank() / 32; ++warp) {
        sum += warps[warp];
    }
    __syncthreads();  // the next call writes `warps` again
    return sum - own;
}

#endif
