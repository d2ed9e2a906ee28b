// All pairs of terms, merged one cache-sized piece of the output range at a time.
//
// A piece is summed in a dense array if it is narrow, in a hash table if its pairs repeat indices,
// and otherwise by sorting the pairs. Each algorithm adds an index's products in the order of `a`.
#pragma once
#include "../wide.cuh"
#include "sort.hpp"
//
#include <algorithm>
#include <memory>

// Adds a * b to `sum`, at a cost near linear in the words that their values need. It is defined in convolve.cpp.
void add_long_product(u64* sum, i64 limbs, const u64* a, i64 a_limbs, const u64* b, i64 b_limbs);

// The arithmetic of a `Merger` on integers of A and B words, with sums of SUM words. A width of zero is read at run
// time.
template <i64 A, i64 B, i64 SUM>
struct Integers {
    i64 a_width, b_width, sum_width;
    i64 a_words() const { return A ? A : a_width; }
    i64 b_words() const { return B ? B : b_width; }
    i64 words() const { return SUM ? SUM : sum_width; }

    // Adds a * b to `sum`.
    INLINED void add_product(u64* sum, const u64* a, const u64* b) const {
        if (words() > LONG_LIMBS) {
            add_long_product(sum, words(), a, a_words(), b, b_words());
        } else {
            multiply_add(sum, words(), a, a_words(), b, b_words());
        }
    }

    // Adds another sum, `x`, to `sum`.
    void add(u64* sum, const u64* x) const { add_multiple(sum, words(), x, words(), 1); }
};

// The arithmetic of a `Merger` on doubles, which are carried as words. A sum that starts at +0 never becomes -0, so
// zero has one pattern.
struct Floats {
    static i64 a_words() { return 1; }
    static i64 b_words() { return 1; }
    static i64 words() { return 1; }

    // Returns the double whose bits this word holds.
    static double load(const u64* word) {
        double x;
        std::memcpy(&x, word, 8);
        return x;
    }
    static void add_product(u64* sum, const u64* a, const u64* b) { *sum = to_bits(load(sum) + load(a) * load(b)); }
    static void add(u64* sum, const u64* x) { *sum = to_bits(load(sum) + load(x)); }
};

// A piece of wide values fills gigabytes, so each pass over it looks for Ctrl-C.
constexpr i64 WORDS_PER_LOOK = 1 << 22;

// Throws out of the current task if the call has been cancelled.
inline void leave_if_abandoned() {
    if (is_abandoned()) {
        throw std::bad_alloc();  // the call keeps its own error
    }
}

// Memory that is not cleared, so that only what is used gets touched.
template <class T>
struct Buffer {
    std::unique_ptr<T[]> data;
    i64 size = 0;

    // Returns room for at least `wanted` elements. If the buffer must grow, only its first `kept` elements are
    // preserved.
    T* room(i64 wanted, i64 kept = 0) {
        if (size < wanted) {
            if (!kept) {
                data.reset();
                size = 0;
            }
            std::unique_ptr<T[]> larger(new T[wanted + wanted / 4]);
            for (i64 done = 0; done < kept; done += WORDS_PER_LOOK) {
                if (done) leave_if_abandoned();
                std::copy_n(data.get() + done, lesser(kept - done, WORDS_PER_LOOK), larger.get() + done);
            }
            data = std::move(larger);
            size = wanted + wanted / 4;
        }
        return data.get();
    }
};

// One thread's working memory, which it reuses from piece to piece.
struct Scratch {
    Buffer<u64> sums;
    Buffer<unsigned> slots;
    Buffer<Item> items, spare;
    Buffer<i64> firsts, ends;
    double distinct_share = 0;  // terms per pair in the last piece, the guess for the next

    // Returns whether the buffers take at most 4 MiB, and so may be kept between calls.
    bool is_small() const {
        return 8 * (sums.size + 2 * ends.size) + 4 * slots.size + 16 * (items.size + spare.size) <= 4 << 20;
    }
};

// Sums the pieces that one thread takes.
template <class Numbers>
class Merger {
  public:
    Merger(Numbers numbers, Terms a, Terms b, Scratch& scratch) : numbers(numbers), a(a), b(b), scratch(scratch) {}

    // Sums the pairs with indices in [low, high) into the scratch, and returns the number of terms.
    i64 merge(i64 low, i64 high) {
        const i64 pairs = find_partners(low, high);
        is_dense = high - low <= 3 * pairs;
        if (pairs == 0) {
            listed = 0;
            return 0;
        }
        if (is_dense) return sum_densely(low, high);
        if (scratch.distinct_share > 0.7 || pairs < 256) {
            sum_by_sorting(pairs);
        } else {
            sum_by_hashing(pairs);
        }
        if (pairs >= 256) scratch.distinct_share = (double)listed / pairs;
        return listed;
    }

    // Writes out the terms of the piece that was merged last, which began at index `low`.
    void write(i64* __restrict__ indices, u64* __restrict__ values, i64 low) const {
        const i64 words = numbers.words();
        const u64* sums = scratch.sums.data.get();
        const Item* list = scratch.items.data.get();
        for (i64 i = 0, count = 0, end = listed; i < end; ++i) {
            if (words > LONG_LIMBS) leave_if_abandoned();
            const u64* sum = is_dense ? sums + i * words : sum_of(list[i], sums);
            if (is_dense && is_zero(sum, words)) continue;
            indices[count] = is_dense ? low + i : list[i].key;
            copy_words(values + count++ * words, sum, words);
        }
    }

  private:
    const Numbers numbers;
    const Terms a, b;
    Scratch& scratch;
    // In the current piece, term i of `a` pairs with the terms of `b` from firsts[i] up to ends[i].
    i64* firsts = nullptr;
    i64* ends = nullptr;
    i64 reached = 0;        // the bound that `ends` belongs to
    bool is_dense = false;  // the piece's sums are an array, and else a list of items
    i64 listed = 0;         // the length of either

    // Returns where an item's sum is stored. A one-word sum is the item's payload; a wider one is the row of `sums`
    // that the payload names.
    template <class Entry, class Word>
    INLINED Word* sum_of(Entry& item, Word* sums) const {
        return numbers.words() == 1 ? &item.payload : sums + item.payload * numbers.words();
    }

    // Sets `firsts` and `ends` to the run of terms of `b` with which each term of `a` sums into [low, high). Returns
    // the number of such pairs.
    i64 find_partners(i64 low, i64 high) {
        const In<i64> x = a.indices, y = b.indices;
        const bool follows = ends && reached == low;
        if (!ends) {
            firsts = scratch.firsts.room(x.count);
            ends = scratch.ends.room(x.count);
        }
        std::swap(firsts, ends);
        reached = high;
        i64 pairs = 0;
        for (i64 i = 0, first = y.count, end = y.count; i < x.count; ++i) {
            if (!follows) {
                first = lower_bound_before(y.data, first, low - x[i]);
                firsts[i] = first;
            }
            end = lower_bound_before(y.data, end, high - x[i]);
            ends[i] = end;
            pairs += end - firsts[i];
        }
        return pairs;
    }

    // Calls visit(index, value of a, value of b) for each pair of the current piece. Locals spare the loop from
    // reloading members, which the stores of `visit` might alias.
    template <class Visit>
    INLINED void for_pairs(Visit visit) const {
        const Terms a = this->a, b = this->b;
        const i64 a_words = numbers.a_words();
        const i64 b_words = numbers.b_words();
        const bool is_wide = numbers.words() > LONG_LIMBS;
        for (i64 i = 0; i < a.indices.count; ++i) {
            if (i % 1024 == 1023) leave_if_abandoned();
            const i64 index = a.indices[i];
            const u64 word = a.values[i * a_words];
            const u64* value = a_words == 1 ? &word : &a.values[i * a_words];
            for (i64 j = firsts[i], end = ends[i]; j < end; ++j) {
                if (is_wide) leave_if_abandoned();
                visit(index + b.indices[j], value, &b.values[j * b_words]);
            }
        }
    }

    // Sums the piece's pairs in an array with an entry for each index in [low, high). Returns the number of non-zero
    // sums.
    i64 sum_densely(i64 low, i64 high) {
        const Numbers numbers = this->numbers;
        const i64 words = numbers.words();
        u64* dense = scratch.sums.room((high - low) * words);
        for (i64 done = 0, all = (high - low) * words; done < all; done += WORDS_PER_LOOK) {
            if (done) leave_if_abandoned();
            std::fill_n(dense + done, lesser(all - done, WORDS_PER_LOOK), 0);
        }
        for_pairs([&](i64 index, const u64* x, const u64* y)
                      INLINED { numbers.add_product(dense + (index - low) * words, x, y); });
        i64 count = 0;
        for (i64 i = 0; i < high - low; ++i) {
            count += !is_zero(dense + i * words, words);
        }
        listed = high - low;
        return count;
    }

    // Sums the piece's pairs by sorting their products by index. It leaves the non-zero sums as the first `listed`
    // items of the scratch.
    void sum_by_sorting(i64 pairs) {
        const Numbers numbers = this->numbers;
        const i64 words = numbers.words();
        Item* list = scratch.items.room(pairs);
        u64* products = scratch.sums.room(words == 1 ? 0 : pairs * words);
        i64 next = 0;
        for_pairs([&](i64 index, const u64* x, const u64* y) INLINED {
            Item item = {(u64)index, (u64)next};
            u64* product = sum_of(item, products);
            for (i64 j = 0; j < words; ++j) {
                product[j] = 0;
            }
            numbers.add_product(product, x, y);
            list[next++] = item;
        });
        sort_items(list, scratch.spare.room(pairs), pairs);
        i64 count = 0;
        for (i64 i = 0; i < pairs;) {
            Item head = list[i];
            while (++i < pairs && list[i].key == head.key) {
                numbers.add(sum_of(head, products), sum_of(list[i], products));
            }
            list[count] = head;
            count += !is_zero(sum_of(head, products), words);
        }
        listed = count;
    }

    // Sums the piece's pairs in a hash table, and leaves the non-zero sums, sorted, as the first `listed` items of the
    // scratch. Indices and their sums are listed as they first occur. A slot holds a place in that list, so the table
    // is small. It is kept under a quarter full, as each further probe is a mispredicted branch.
    void sum_by_hashing(i64 pairs) {
        const Numbers numbers = this->numbers;
        const i64 words = numbers.words();
        int bits = width_of((u64)(4 * scratch.distinct_share * pairs) + 255) - 1;
        i64 distinct = 0, limit = 0;
        unsigned* table = nullptr;  // a place counts from 1, and 0 is a vacant slot
        Item* list = nullptr;
        u64* totals = nullptr;
        const auto slot_for = [&](u64 index) INLINED {
            u64 slot = index * 0x9e3779b97f4a7c15ull >> (64 - bits);
            for (u64 step = 1; table[slot] && list[table[slot] - 1].key != index; ++step) {
                slot = (slot + step) & ((1ull << bits) - 1);
            }
            return table + slot;
        };
        const auto grow = [&]() INLINED {
            if (++bits > 33) throw std::bad_alloc();
            limit = 1ll << (bits - 2);
            table = scratch.slots.room(1ll << bits);
            std::fill_n(table, 1ll << bits, 0);
            list = scratch.items.room(limit, distinct);
            totals = scratch.sums.room(limit * words, distinct * words);
            for (i64 place = 0; place < distinct; ++place) {
                *slot_for(list[place].key) = place + 1;
            }
        };
        grow();
        for_pairs([&](i64 index, const u64* x, const u64* y) INLINED {
            unsigned* slot = slot_for(index);
            i64 place = *slot - 1ll;
            if (place < 0) {
                place = distinct++;
                *slot = distinct;
                list[place] = {(u64)index, (u64)place};
                for (i64 j = 0; j < words; ++j) {
                    totals[place * words + j] = 0;
                }
                if (__builtin_expect(distinct == limit, false)) grow();
            }
            numbers.add_product(totals + place * words, x, y);
        });
        i64 count = 0;
        for (i64 place = 0; place < distinct; ++place) {
            list[count] = {list[place].key, words == 1 ? totals[place] : (u64)place};
            count += !is_zero(totals + place * words, words);
        }
        sort_items(list, scratch.spare.room(count), count);
        listed = count;
    }
};
