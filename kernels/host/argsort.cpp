// The cpu backend's stable argsort. Threads deal slices of the keys into bins, then sort the bins.
#include "sort.hpp"
//
#include <algorithm>

// Writes to `order` the positions of the keys in stable sorted order. There is at least one key, and `room` is scratch
// with two words for each.
HOST_FUNCTION(argsort, Out<i64> order, Out<u64> room, In<i64> keys, i64 threads) {
    REQUIRE(keys.covers(1) && order.covers(keys.count) && room.covers(keys.count, 2) && threads > 0);
    Item* const items = (Item*)room.data;
    const i64 count = keys.count;
    constexpr i64 KEYS_PER_BIN = 2048, KEYS_PER_LOOK = 1 << 20;  // between looks for Ctrl-C
    const auto edge = [&](i64 slice) { return count * slice / threads; };
    std::vector<i64> extremes(2 * threads, keys[0]);
    parallel_for(threads, threads, [&](i64 slice, int) {
        i64 least = keys[0], most = keys[0];
        for (i64 i = edge(slice), end = edge(slice + 1); i < end; ++i) {
            least = lesser(least, keys[i]);
            most = greater(most, keys[i]);
        }
        extremes[2 * slice] = least;
        extremes[2 * slice + 1] = most;
    });
    if (is_abandoned()) return 0;
    const auto [lowest, highest] = std::minmax_element(extremes.begin(), extremes.end());
    const u64 least = *lowest;
    const int bin_bits = lesser(width_of(count / KEYS_PER_BIN) + 1, RADIX_BITS);
    const int shift = greater(width_of(*highest - least) - bin_bits, 0);
    const i64 bins = 1 << bin_bits;

    // First each slice's count for each bin, then where its next key for that bin goes.
    std::vector<i64> places(threads * bins);
    std::vector<i64> starts(bins + 1);
    const auto for_keys = [&](auto visit) {
        parallel_for(threads, threads, [&, least, shift](i64 slice, int) {
            i64* own = &places[slice * bins];
            for (i64 i = edge(slice), last = edge(slice + 1); i < last && !is_abandoned();) {
                for (const i64 end = lesser(i + KEYS_PER_LOOK, last); i < end; ++i) {
                    visit(own[(keys[i] - least) >> shift], Item{keys[i] - least, (u64)i});
                }
            }
        });
    };
    for_keys([](i64& counter, Item) { ++counter; });
    if (is_abandoned()) return 0;
    i64 largest = 0;
    for (i64 bin = 0, total = 0; bin < bins; ++bin) {
        for (i64 slice = 0; slice < threads; ++slice) {
            total += std::exchange(places[slice * bins + bin], total);
        }
        starts[bin + 1] = total;
        largest = greater(largest, total - starts[bin]);
    }
    for_keys([items](i64& place, Item item) { items[place++] = item; });

    // Each thread needs spare room for the largest bin, and all of them no more than the keys twice over.
    const i64 sorters = lesser(threads, 2 * count / largest);
    const std::unique_ptr<Item[]> spare(new Item[sorters * largest]);
    parallel_for(bins, sorters, [&](i64 bin, int thread) {
        sort_items(items + starts[bin], &spare[thread * largest], starts[bin + 1] - starts[bin]);
        for (i64 i = starts[bin]; i < starts[bin + 1]; ++i) {
            order[i] = items[i].payload;
        }
    });
    return 0;
}
