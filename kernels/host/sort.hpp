// A stable radix sort of keys with one word of payload, for the host.
#pragma once
#include "../launch.cuh"

struct Item {
    u64 key, payload;
};

constexpr int RADIX_BITS = 11;
constexpr i64 RADIX = 1 << RADIX_BITS;
// Up to this many items, with their spare copy, stay in a core's own cache.
constexpr i64 CACHED_ITEMS = 1 << 15;

// Returns the number of bits that `x` needs, which is 0 for zero.
inline int width_of(u64 x) { return x ? 64 - leading_zeros(x) : 0; }

inline void insertion_sort(Item* items, i64 count) {
    for (i64 i = 1; i < count; ++i) {
        const Item item = items[i];
        i64 j = i;
        for (; j > 0 && items[j - 1].key > item.key; --j) {
            items[j] = items[j - 1];
        }
        items[j] = item;
    }
}

// Turns counts into the position where each digit starts.
template <class Count>
inline void accumulate_starts(Count* counts, i64 digits) {
    Count total = 0;
    for (i64 digit = 0; digit < digits; ++digit) {
        const Count count = counts[digit];
        counts[digit] = total;
        total += count;
    }
}

// Sorts the items by (key - least) >> shift, taken as two digits of `bits` bits, with no branch to mispredict.
inline void sort_by_two_digits(Item* items, Item* spare, i64 count, u64 least, int shift, int bits) {
    unsigned low[RADIX], high[RADIX];
    const u64 mask = (1ull << bits) - 1;
    std::memset(low, 0, sizeof(unsigned) << bits);
    std::memset(high, 0, sizeof(unsigned) << bits);
    for (i64 i = 0; i < count; ++i) {
        const u64 digits = (items[i].key - least) >> shift;
        ++low[digits & mask];
        ++high[digits >> bits];
    }
    accumulate_starts(low, 1 << bits);
    accumulate_starts(high, 1 << bits);
    for (i64 i = 0; i < count; ++i) {
        spare[low[(items[i].key - least) >> shift & mask]++] = items[i];
    }
    for (i64 i = 0; i < count; ++i) {
        items[high[(spare[i].key - least) >> shift >> bits]++] = spare[i];
    }
}

// Sorts the items by (key - least) >> shift, which must be below 256.
inline void sort_by_one_digit(Item* items, Item* spare, i64 count, u64 least, int shift) {
    i64 starts[256] = {};
    for (i64 i = 0; i < count; ++i) {
        ++starts[(items[i].key - least) >> shift];
    }
    accumulate_starts(starts, 256);
    for (i64 i = 0; i < count; ++i) {
        spare[starts[(items[i].key - least) >> shift]++] = items[i];
    }
    std::memcpy(items, spare, count * sizeof(Item));
}

// Sorts the items stably by key, in place; `spare` is scratch for as many. It orders them by the leading bits of the
// range that the keys really cover, then does the same within each run that shares those. So clustered keys cost a
// level for each scale of clustering.
inline void sort_items(Item* items, Item* spare, i64 count) {
    if (count <= 24) return insertion_sort(items, count);
    u64 least = ~0ull, most = 0;
    for (i64 i = 0; i < count; ++i) {
        least = lesser(least, items[i].key);
        most = greater(most, items[i].key);
    }
    const int width = width_of(most - least);
    if (width == 0 || (count > 4 * CACHED_ITEMS && is_abandoned())) return;
    int shift;
    if (count > 4 * CACHED_ITEMS || width <= 8) {
        shift = greater(width - 8, 0);
        sort_by_one_digit(items, spare, count, least, shift);
    } else {
        const int bits = lesser(lesser(RADIX_BITS, width_of(count) - 1), (width + 1) / 2);
        shift = greater(width - 2 * bits, 0);
        sort_by_two_digits(items, spare, count, least, shift, bits);
    }
    if (shift == 0) return;
    for (i64 begin = 0, end; begin < count; begin = end) {
        const u64 prefix = (items[begin].key - least) >> shift;
        for (end = begin + 1; end < count && (items[end].key - least) >> shift == prefix;) {
            ++end;
        }
        if (end - begin > 1) sort_items(items + begin, spare + begin, end - begin);
    }
}
