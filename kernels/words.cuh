// Working on rows a word at a time: neighbouring threads take neighbouring words, so wide rows coalesce.
#pragma once
#include "wide.cuh"

// Returns log2 of the number of threads that share a row: its width rounded up to a power of two, and at most 256.
DEVICE int log_threads_per_row(i64 words) { return words > 1 ? lesser(64 - leading_zeros(words - 1), 8) : 0; }

// Returns the rows of a stripe, among `count` rows of `words` words. A stripe is as many rows as 256 threads cover at
// once.
DEVICE Range stripe_range(i64 stripe, i64 count, i64 words) {
    const i64 rows = 256 >> log_threads_per_row(words);
    return {stripe * rows, lesser((stripe + 1) * rows, count)};
}

// Calls `visit(row, j)` for each word j of each row in the range. The block's threads share the calls.
template <class Visit>
DEVICE void for_words(Range rows, i64 limbs, Visit visit) {
    auto body = [&](i64 words) INLINED {
        const int shift = BLOCK_THREADS == 1 ? 0 : log_threads_per_row(words);
        for (i64 row = rows.begin + (thread_rank() >> shift); row < rows.end; row += BLOCK_THREADS >> shift) {
            for (i64 j = thread_rank() & ((1 << shift) - 1); j < words; j += 1 << shift) {
                visit(row, j);
            }
        }
    };
    WITH_LIMBS(body);
}
