// Sets of integers, as sorted lists and as bits. Bit j of a set is bit j % 64 of word j / 64.
#include "rows.cuh"

// Flags each member that differs from the one before it, or belongs to another set. A thread owns one.
KERNEL(mark_distinct, Out<u8> flags, In<i64> members, In<i64> labels) {
    REQUIRE(flags.covers(items) && members.covers(items) && labels.covers(items));
    FOR_EACH(i) {
        flags[i] = i == 0 || members[i] != members[i - 1] || labels[i] != labels[i - 1];
    }
}

// Writes the sumset of a bit set and a sorted list: bit j of `sums` is set if, for some member m, bit j + offset - m of
// `bits` is. A thread block owns a tile of words, and visits only the members that reach it. A thread owns the words
// whose number is its own modulo BLOCK_THREADS.
TILE_KERNEL(add_to_bits, Out<u64> sums, In<u64> bits, In<i64> members, i64 offset) {
    REQUIRE(sums.words == 1 && bits.covers(1) && members.words == 1);
    u64* __restrict__ const out = sums.data;
    const u64* __restrict__ const in = bits.data;
    const i64 words = bits.count;
    FOR_EACH_TILE(tile) {
        const Range range = tile_range(tile, sums.count);
        FOR_THREADS(w, range.begin, range.end) {
            out[w] = 0;
        }
        const i64 first = lower_bound(members.data, 0, members.count, offset + 64 * (range.begin - words) + 1);
        const i64 end = lower_bound(members.data, first, members.count, offset + 64 * range.end);
        for (i64 m = first; m < end; ++m) {
            if ((m - first) % 4096 == 4095 && is_abandoned()) return;
            // Word w takes the upper bits of word w + skip, and the lower ones of the next.
            const i64 skip = (offset - members[m]) >> 6;
            const i64 shift = (offset - members[m]) & 63;
            const auto lower_bits = [&](u64 word) INLINED { return word << 1 << (63 - shift); };
            const auto add_at_end = [&](i64 w, u64 word) INLINED {
                if (w >= range.begin && w < range.end && w % BLOCK_THREADS == thread_rank()) out[w] |= word;
            };
            const i64 from = greater(range.begin, -skip);
            const i64 to = lesser(range.end, words - 1 - skip);
            VECTORISE()
            for (i64 w = from + (thread_rank() + BLOCK_THREADS - from % BLOCK_THREADS) % BLOCK_THREADS; w < to;
                 w += BLOCK_THREADS) {
                out[w] |= in[w + skip] >> shift | lower_bits(in[w + skip + 1]);
            }
            add_at_end(-skip - 1, lower_bits(in[0]));
            add_at_end(words - 1 - skip, in[words - 1] >> shift);
        }
    }
}

// Returns word w of a bit set, with the set's bits from `width` on cleared.
DEVICE u64 word_within(const In<u64>& bits, i64 w, i64 width) {
    return bits[w] & ~0ull >> greater(64 * (w + 1) - width, 0ll);
}

// Returns the number of bits that are set in a word.
DEVICE i64 ones_in(u64 x) {
    x -= x >> 1 & 0x5555555555555555ull;
    x = (x & 0x3333333333333333ull) + (x >> 2 & 0x3333333333333333ull);
    return ((x + (x >> 4)) & 0x0f0f0f0f0f0f0f0full) * 0x0101010101010101ull >> 56;
}

// Counts, in each tile of words, the set bits among the first `width` of the whole set. A thread block owns a tile.
TILE_KERNEL(count_bits, Out<i64> counts, In<u64> bits, i64 width) {
    REQUIRE(counts.covers(items) && bits.words == 1);
    FOR_EACH_TILE(tile) {
        const Range range = tile_range(tile, bits.count);
        i64 count = 0;
        FOR_THREADS(w, range.begin, range.end) {
            count += ones_in(word_within(bits, w, width));
        }
        count = block_sum(count);
        if (thread_rank() == 0) counts[tile] = count;
    }
}

// Writes origin + j * stride to `members` for each set bit j below `width`, in order. A thread block owns a tile, whose
// members end at its entry of `ends`, and a thread a stretch of its words.
TILE_KERNEL(list_bits, Out<i64> members, In<u64> bits, i64 width, In<i64> ends, u64 origin, u64 stride) {
    REQUIRE(members.words == 1 && bits.words == 1 && items <= tiles_in(bits.count) && ends.covers(items));
    FOR_EACH_TILE(tile) {
        const Range range = tile_range(tile, bits.count);
        const Range own = thread_range(range.end - range.begin);
        i64 count = 0;
        for (i64 w = own.begin; BLOCK_THREADS > 1 && w < own.end; ++w) {
            count += ones_in(word_within(bits, range.begin + w, width));
        }
        i64* out = members.rows((tile ? ends[tile - 1] : 0) + block_exclusive_sum(count), 0);
        i64* const end = members.row(members.count);
        for (i64 w = range.begin + own.begin; w < range.begin + own.end; ++w) {
            u64 word = word_within(bits, w, width);
            const u64 first = origin + 64 * w * stride;
            REQUIRE(end - out >= 64 || end - out >= ones_in(word));
            if (~word) {
                for (; word; word &= word - 1) {
                    *out++ = first + trailing_zeros(word) * stride;
                }
            } else {
                for (u64 j = 0, member = first; j < 64; ++j, member += stride) {
                    *out++ = member;
                }
            }
        }
    }
}
