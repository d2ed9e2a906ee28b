// The method `direct` on the cpu backend: threads merge pieces of the output range in cache, and write them out in
// order.
#include "merge.hpp"

// The output. `filled` holds the number of terms that it has, and then that which a piece had no room for.
struct Room {
    Out<i64> indices;
    Out<u64> values;
    Out<i64> filled;
    FIELDS(indices, values, filled)
};

// Merges the pieces between consecutive `bounds` in parallel, and appends their terms to `room` in order. A thread owns
// a piece, and waits for those before it to take their places. Returns how many pieces found room.
template <class Numbers>
static i64 merge_in_order(Numbers numbers, Room room, Terms a, Terms b, In<i64> bounds, i64 threads) {
    // Scratch is kept between calls while it is small: fresh pages cost more than merging a piece.
    static thread_local std::vector<Scratch> kept;
    std::vector<Scratch> scratch = std::move(kept);
    scratch.resize(greater<i64>(scratch.size(), threads));
    std::vector<Merger<Numbers>> mergers;
    for (i64 thread = 0; thread < threads; ++thread) {
        mergers.emplace_back(numbers, a, b, scratch[thread]);
    }
    std::atomic<i64> placed{0};  // how many pieces know where their terms go
    std::atomic<bool> is_full{false};
    parallel_for(bounds.count - 1, threads, [&](i64 piece, int thread) {
        if (is_full) return;
        const i64 count = mergers[thread].merge(bounds[piece], bounds[piece + 1]);
        for (; placed != piece; std::this_thread::yield()) {
            if (is_full || is_abandoned()) return;
        }
        const i64 first = room.filled[0];
        if (first + count > room.indices.count) {
            room.filled[1] = count;
            is_full = true;
            return;
        }
        room.filled[0] += count;
        ++placed;
        mergers[thread].write(room.indices.row(first), room.values.row(first), bounds[piece]);
    });
    for (Scratch& own : scratch) {
        if (!own.is_small()) own = Scratch();
    }
    kept = std::move(scratch);
    return placed;
}

// Returns whether a 1-D array never decreases. A piece's scratch is sized by searching these numbers, which only works
// if they are in order.
static bool is_sorted(In<i64> numbers) {
    return numbers.words == 1 && std::is_sorted(numbers.data, numbers.row(numbers.count));
}

// Appends to `room` the terms of a * b in the pieces between consecutive `bounds`. Returns how many pieces found room.
// With `are_floats`, all words hold doubles.
HOST_FUNCTION(merge_pairs, Room room, Terms a, Terms b, In<i64> bounds, i64 are_floats, i64 threads) {
    REQUIRE(a.covers() && b.covers() && is_sorted(a.indices) && is_sorted(b.indices) && is_sorted(bounds) &&
            threads > 0);
    REQUIRE(room.indices.words == 1 && room.values.count >= room.indices.count && room.values.words > 0 &&
            room.filled.covers(2) && room.filled[0] >= 0);
    const auto with = [&](auto numbers) { return merge_in_order(numbers, room, a, b, bounds, threads); };
    const bool narrow = a.values.words == 1 && b.values.words == 1;
    const i64 limbs = room.values.words;
    if (are_floats) return with(Floats{});
    if (narrow && limbs == 1) return with(Integers<1, 1, 1>{1, 1, 1});
    if (narrow && limbs == 2) return with(Integers<1, 1, 2>{1, 1, 2});
    if (narrow && limbs == 3) return with(Integers<1, 1, 3>{1, 1, 3});
    return with(Integers<0, 0, 0>{a.values.words, b.values.words, limbs});
}
