// All pairs of terms, merged one cache-sized piece of the output range at a time.
//
// A piece is summed in a dense array if it is narrow, in a hash table if its pairs repeat indices,
// and otherwise by sorting the pairs. Each way adds an index's products in the order of `a`.
#pragma once
#include <algorithm>
#include <memory>
#include <vector>

#include "../wide.cuh"
#include "sort.hpp"

struct Operand {
    const i64* indices;
    const u64* values;
    i64 count, limbs;
};

// Widths of zero are read at run time.
template <i64 A, i64 B, i64 SUM>
struct Integers {
    i64 a_width, b_width, sum_width;
    i64 a_words() const { return A ? A : a_width; }
    i64 b_words() const { return B ? B : b_width; }
    i64 words() const { return SUM ? SUM : sum_width; }
    INLINED void add_product(u64* sum, const u64* a, const u64* b) const {
        multiply_add(sum, words(), a, a_words(), b, b_words());
    }
    void add(u64* sum, const u64* x) const { add_multiple(sum, words(), x, words(), 1); }
};

// Doubles, carried as words. A sum that starts at +0 never becomes -0, so zero has one pattern.
struct Floats {
    static i64 a_words() { return 1; }
    static i64 b_words() { return 1; }
    static i64 words() { return 1; }
    static double load(const u64* word) {
        double x;
        std::memcpy(&x, word, 8);
        return x;
    }
    static void add_product(u64* sum, const u64* a, const u64* b) { *sum = to_bits(load(sum) + load(a) * load(b)); }
    static void add(u64* sum, const u64* x) { *sum = to_bits(load(sum) + load(x)); }
};

// Memory that is not cleared, so that only what is used gets touched.
template <class T>
struct Buffer {
    std::unique_ptr<T[]> data;
    i64 size = 0;

    T* room(i64 wanted, i64 kept = 0) {
        if (size < wanted) {
            if (!kept) data.reset(), size = 0;
            std::unique_ptr<T[]> larger(new T[wanted + wanted / 4]);
            std::copy_n(data.get(), kept, larger.get());
            data = std::move(larger), size = wanted + wanted / 4;
        }
        return data.get();
    }
};

// A thread keeps its scratch while that is small: fresh pages cost more than merging a piece.
struct Scratch {
    Buffer<u64> sums;
    Buffer<unsigned> slots;
    Buffer<Item> items, spare;

    bool is_small() const { return 8 * sums.size + 4 * slots.size + 16 * (items.size + spare.size) <= 4 << 20; }
};

inline Scratch& own_scratch() {
    static thread_local Scratch scratch;
    return scratch;
}

template <class Numbers>
class Merger {
  public:
    // Pieces must follow one another upwards from `low`.
    Merger(Numbers numbers, Operand a, Operand b, i64 low, i64* indices, u64* values)
        : numbers(numbers), a(a), b(b), firsts(a.count), ends(a.count), indices(indices), values(values) {
        for (i64 i = 0, end = b.count; i < a.count; ++i)
            ends[i] = end = lower_bound_before(b.indices, end, low - a.indices[i]);
    }

    ~Merger() {
        if (!scratch.is_small()) scratch = Scratch();
    }

    i64 terms() const { return written; }

    void merge_piece(i64 low, i64 high) {
        const i64 pairs = advance(high), before = written;
        if (pairs == 0) return;
        if (high - low <= 3 * pairs) sum_densely(low, high);
        else if (distinct_share > 0.7 || pairs < 256) sum_by_sorting(pairs);
        else sum_by_hashing(pairs);
        if (pairs >= 256) distinct_share = (double)(written - before) / pairs;
    }

  private:
    const Numbers numbers;
    const Operand a, b;
    Scratch& scratch = own_scratch();
    std::vector<i64> firsts, ends;  // each term of `a` has these partners in the current piece
    i64* const indices;
    u64* const values;
    i64 written = 0;
    double distinct_share = 0;  // terms per pair in the last piece, the guess for the next

    i64 advance(i64 high) {
        firsts.swap(ends);
        i64 pairs = 0;
        for (i64 i = 0, end = b.count; i < a.count; ++i) {
            ends[i] = end = lower_bound_before(b.indices, end, high - a.indices[i]);
            pairs += end - firsts[i];
        }
        return pairs;
    }

    // Calls visit(index, value of a, value of b). Locals spare the loop from reloading members,
    // which the stores of `visit` might alias.
    template <class Visit>
    INLINED void for_pairs(Visit visit) const {
        const Operand a = this->a, b = this->b;
        const i64 a_words = numbers.a_words(), b_words = numbers.b_words();
        for (i64 i = 0; i < a.count; ++i) {
            const i64 index = a.indices[i];
            const u64 word = a.values[i * a_words];
            const u64* value = a_words == 1 ? &word : a.values + i * a_words;
            for (i64 j = firsts[i], end = ends[i]; j < end; ++j)
                visit(index + b.indices[j], value, b.values + j * b_words);
        }
    }

    INLINED void emit(i64& count, i64 index, const u64* sum) const {
        if (is_zero(sum, numbers.words())) return;
        indices[count] = index;
        for (i64 j = 0; j < numbers.words(); ++j) values[count * numbers.words() + j] = sum[j];
        ++count;
    }

    void sum_densely(i64 low, i64 high) {
        const Numbers numbers = this->numbers;
        const i64 words = numbers.words();
        u64* dense = scratch.sums.room((high - low) * words);
        std::fill_n(dense, (high - low) * words, 0);
        for_pairs([&](i64 index, const u64* x, const u64* y) INLINED {
            numbers.add_product(dense + (index - low) * words, x, y);
        });
        i64 count = written;
        for (i64 index = low; index < high; ++index) emit(count, index, dense + (index - low) * words);
        written = count;
    }

    // A one-word product is its item's payload; a wider one is found through it.
    void sum_by_sorting(i64 pairs) {
        const Numbers numbers = this->numbers;
        const i64 words = numbers.words();
        Item* list = scratch.items.room(pairs);
        u64* products = scratch.sums.room(words == 1 ? 0 : pairs * words);
        i64 next = 0;
        for_pairs([&](i64 index, const u64* x, const u64* y) INLINED {
            u64 payload = words == 1 ? 0 : next;
            u64* product = words == 1 ? &payload : products + next * words;
            for (i64 j = 0; j < words; ++j) product[j] = 0;
            numbers.add_product(product, x, y);
            list[next++] = {(u64)index, payload};
        });
        sort_items(list, scratch.spare.room(pairs), pairs);
        const auto product = [&](i64 i) { return words == 1 ? &list[i].payload : products + list[i].payload * words; };
        i64 count = written;
        for (i64 head = 0, i; head < pairs; head = i) {
            for (i = head + 1; i < pairs && list[i].key == list[head].key; ++i) numbers.add(product(head), product(i));
            emit(count, list[head].key, product(head));
        }
        written = count;
    }

    // Indices and their sums are listed as they first occur. A slot holds a place in that list, so the
    // table is small. It is kept under a quarter full, as each further probe is a mispredicted branch.
    void sum_by_hashing(i64 pairs) {
        const Numbers numbers = this->numbers;
        const i64 words = numbers.words();
        int bits = width_of((u64)(4 * distinct_share * pairs) + 255) - 1;
        i64 distinct = 0, limit = 0;
        unsigned* table = nullptr;  // a place counts from 1, and 0 is a vacant slot
        Item* list = nullptr;
        u64* totals = nullptr;
        const auto slot_for = [&](u64 index) INLINED {
            u64 slot = index * 0x9e3779b97f4a7c15ull >> (64 - bits);
            for (u64 step = 1; table[slot] && list[table[slot] - 1].key != index; ++step)
                slot = (slot + step) & ((1ull << bits) - 1);
            return table + slot;
        };
        const auto grow = [&]() INLINED {
            if (++bits > 33) throw std::bad_alloc();
            limit = 1ll << (bits - 2);
            table = scratch.slots.room(1ll << bits);
            std::fill_n(table, 1ll << bits, 0);
            list = scratch.items.room(limit, distinct);
            totals = scratch.sums.room(limit * words, distinct * words);
            for (i64 place = 0; place < distinct; ++place) *slot_for(list[place].key) = place + 1;
        };
        grow();
        for_pairs([&](i64 index, const u64* x, const u64* y) INLINED {
            unsigned* slot = slot_for(index);
            i64 place = *slot - 1ll;
            if (place < 0) {
                place = distinct++;
                *slot = distinct;
                list[place] = {(u64)index, (u64)place};
                for (i64 j = 0; j < words; ++j) totals[place * words + j] = 0;
                if (__builtin_expect(distinct == limit, false)) grow();
            }
            numbers.add_product(totals + place * words, x, y);
        });
        sort_items(list, scratch.spare.room(distinct), distinct);
        i64 count = written;
        for (i64 i = 0; i < distinct; ++i) emit(count, list[i].key, totals + list[i].payload * words);
        written = count;
    }
};

// Merges the pieces between consecutive `bounds` and returns the number of terms. `limbs` is the
// width of the sums, or 0 for floats. Throws std::bad_alloc.
inline i64 merge_pieces(i64* indices, u64* values, i64 limbs, Operand a, Operand b, const i64* bounds, i64 pieces) {
    const auto with = [&](auto numbers) {
        Merger<decltype(numbers)> merger(numbers, a, b, bounds[0], indices, values);
        // A short first piece shows how to merge the rest.
        const i64 trial = bounds[0] + (bounds[1] - bounds[0]) / 4;
        merger.merge_piece(bounds[0], trial);
        for (i64 piece = 0; piece < pieces; ++piece)
            merger.merge_piece(piece ? bounds[piece] : trial, bounds[piece + 1]);
        return merger.terms();
    };
    const bool narrow = a.limbs == 1 && b.limbs == 1;
    if (limbs == 0) return with(Floats{});
    if (narrow && limbs == 1) return with(Integers<1, 1, 1>{1, 1, 1});
    if (narrow && limbs == 2) return with(Integers<1, 1, 2>{1, 1, 2});
    if (narrow && limbs == 3) return with(Integers<1, 1, 3>{1, 1, 3});
    return with(Integers<0, 0, 0>{a.limbs, b.limbs, limbs});
}
