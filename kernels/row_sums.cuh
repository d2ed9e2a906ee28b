// The algorithms for one thread block to sum the pairs of two rows. `a` is the row with fewer terms. Each algorithm
// adds an entry's products in an order that is the same on every run.
#pragma once
#include "packs.cuh"
#include "rows.cuh"
#ifdef GPUCONV_HOST
#include "host/sort.hpp"
#endif

// The products of so many terms are summed plainly. Their sums are added without loss.
constexpr i64 CHUNK = 256;

// Writes to `out` the entries in `range` of the convolution of two dense rows. A thread owns a stripe of entries, and
// keeps their sums in registers while it runs through a chunk of `a`. The stretch of `b` that a tile of entries meets
// in that chunk is first copied, with zeros beyond its ends.
template <class Number>
DEVICE void schoolbook(Number* out, Range range, const Row<Number>& a, const Row<Number>& b) {
    using Packs = PackOf<Number>;
    using Pack = typename Packs::Type;
    constexpr i64 SIZE = Packs::SIZE;
    constexpr i64 PACKS = SIZE > 1 ? 8 : 4;
    constexpr i64 STRIPE = SIZE * PACKS;
    constexpr i64 ENTRIES = 1024;
    // So many terms of `a`, a pack apart, share their loads of `b`. A GPU has registers for fewer complex ones.
    constexpr i64 TOGETHER = BLOCK_THREADS > 1 && sizeof(Number) > 8 ? 2 : 4;
    alignas(64) BLOCK_SHARED Number stretch[ENTRIES + CHUNK], losses[ENTRIES];
    const i64 offset = range.begin - a.first - b.first;
    const i64 width = range.end - range.begin;
    for (i64 tile = 0; tile < width; tile += ENTRIES) {
        const i64 entries = lesser(ENTRIES, width - tile);
        const i64 stripes = (entries + STRIPE - 1) / STRIPE;
        const i64 k = offset + tile;
        const Range meeting = {greater(k - b.count + 1, 0ll), lesser(k + entries, a.count)};
        for (i64 chunk = meeting.begin; chunk < meeting.end; chunk += CHUNK) {
            if ((chunk - meeting.begin + tile) / CHUNK % 1024 > 1019 && is_abandoned()) return;
            const i64 end = lesser(chunk + CHUNK, meeting.end);
            const i64 origin = k - (end - 1);
            const i64 length = stripes * STRIPE + end - chunk - 1;
            const i64 from = greater(-origin, 0ll);
            const i64 to = lesser(b.count - origin, length);
            // Copy the stretch of `b`, padded with zeros.
            ROLLED
            FOR_THREADS(j, 0, from) {
                stretch[j] = Number{};
            }
            ROLLED
            FOR_THREADS(j, from, to) {
                stretch[j] = b.values[origin + j];
            }
            ROLLED
            FOR_THREADS(j, to, length) {
                stretch[j] = Number{};
            }
            block_sync();
            ROLLED
            FOR_THREADS(stripe, 0, stripes) {
                const i64 entry = stripe * STRIPE;
                const i64 last = lesser(end, k + entry + STRIPE);
                const Number* level = stretch + (k + entry - origin - chunk);  // meets term `chunk` of `a`
                Pack sums[PACKS] = {};
                i64 i = greater(chunk, k + entry - b.count + 1);
                // Take the terms of `a` TOGETHER at a time, and then the rest singly.
                ROLLED
                for (; i + TOGETHER * SIZE <= last; i += (TOGETHER - 1) * SIZE) {
                    ROLLED
                    for (const i64 phases = i + SIZE; i < phases; ++i) {
                        Pack factors[TOGETHER];
                        UNROLLED
                        for (i64 t = 0; t < TOGETHER; ++t) {
                            factors[t] = Packs::repeat(a.values[i + t * SIZE]);
                        }
                        UNROLLED
                        for (i64 p = 1 - TOGETHER; p < PACKS; ++p) {
                            const Pack x = Packs::load(level - (i - chunk) + p * SIZE);
                            UNROLLED
                            for (i64 t = 0; t < TOGETHER; ++t) {
                                if (p + t >= 0 && p + t < PACKS) sums[p + t] = multiply_add(factors[t], x, sums[p + t]);
                            }
                        }
                    }
                }
                ROLLED
                for (; i < last; ++i) {
                    const Pack factor = Packs::repeat(a.values[i]);
                    UNROLLED
                    for (i64 p = 0; p < PACKS; ++p) {
                        sums[p] = multiply_add(factor, Packs::load(level - (i - chunk) + p * SIZE), sums[p]);
                    }
                }
                // Add the chunk's sums to the totals. Knuth's two-sum keeps what each addition loses.
                Number parts[STRIPE];
                UNROLLED
                for (i64 p = 0; p < PACKS; ++p) {
                    Packs::store(parts + p * SIZE, sums[p]);
                }
                Number* __restrict__ total = out + tile + entry;
                Number* loss = losses + entry;
                const i64 count = lesser(STRIPE, entries - entry);
                const bool is_first = chunk == meeting.begin;
                const bool is_last = end == meeting.end;
                const auto add = [&](i64 j) INLINED {
                    const Number before = is_first ? Number{} : total[j];
                    const Number sum = before + parts[j];
                    const Number taken = sum - before;
                    loss[j] = (is_first ? Number{} : loss[j]) + ((before - (sum - taken)) + (parts[j] - taken));
                    total[j] = is_last ? sum + loss[j] : sum;
                };
                if (is_first && is_last && count == STRIPE) {
                    UNROLLED
                    for (i64 p = 0; p < PACKS; ++p) {
                        Packs::store(total + p * SIZE, sums[p]);
                    }
                } else {
                    for (i64 j = 0; j < STRIPE && j < count; ++j) {
                        add(j);
                    }
                }
            }
            block_sync();
        }
    }
}

// Returns the power of two of which a row's high halves are multiples. In units of it, the row's 2-norm is at most
// 2^26.
DEVICE double high_step(double l2) {
    int exponent;
    frexp(l2, &exponent);
    return ldexp(1.0, exponent - 26);
}

// Writes the high halves of a row, and after them the low ones. A thread owns every BLOCK_THREADS-th value.
DEVICE void write_halves(double* halves, const Row<double>& row, double l2) {
    const double step = high_step(l2);
    const double reciprocal = 1 / step;
    ROLLED
    FOR_THREADS(i, 0, row.count) {
        const double high = rint(row.values[i] * reciprocal) * step;
        halves[i] = high;
        halves[row.count + i] = row.values[i] - high;
    }
}

// Runs `schoolbook` on two dense rows of reals: once if `halves` is null, and else three times, on the values' halves.
// `halves` then holds those of `a`, those of `b` and room for one product, and the sums have some 20 more bits: the
// high halves have so few that their product is exact, and the roundings of the other two products are as small as
// those are. `transformed` may form one of those two by another algorithm, and says whether it did. One loop serves
// both cases, as a GPU lacks the registers for two.
template <class Transformed>
DEVICE void schoolbook_reals(double* out, Range range, const Row<double>& a, const Row<double>& b, double* halves,
                             Transformed transformed) {
    // The passes multiply low by whole, high by low, and last high by high.
    ROLLED
    for (int pass = 0; pass < (halves ? 3 : 1); ++pass) {
        Row<double> left = a, right = b;
        if (halves) left.values = halves + (pass ? 0 : a.count);
        if (pass) right.values = halves + 2 * a.count + (pass == 1 ? b.count : 0);
        double* const part = pass ? halves + 2 * (a.count + b.count) : out;
        if (!(halves && pass < 2 && transformed(part, left, right))) schoolbook(part, range, left, right);
        ROLLED
        FOR_THREADS(k, 0, pass ? range.end - range.begin : 0) {
            out[k] += part[k];
        }
        block_sync();
    }
}

// Writes to `out` the entries in `range` of the convolution of any two rows, by adding each product to its entry. For
// each term of `a` in turn, a thread owns a term of `b`.
template <class Number>
DEVICE void scatter_add(Number* out, Range range, const Row<Number>& a, const Row<Number>& b) {
    ROLLED
    FOR_THREADS(k, 0, range.end - range.begin) {
        out[k] = Number{};
    }
    const bool is_whole = range.begin <= a.first + b.first && range.end > a.last + b.last;
    // One term's products go to distinct entries, so those need not wait for one another.
    const Number* __restrict__ const values = b.values;
    const i64* __restrict__ const partners = b.indices;
    for (i64 i = 0; i < a.count; ++i) {
        block_sync();
        const i64 index = a.index(i);
        const i64 offset = index - range.begin;
        const i64 begin = is_whole ? 0 : b.below(range.begin - index);
        const i64 end = is_whole ? b.count : b.below(range.end - index);
        const Number x = a.values[i];
        if (partners) {
            HOST_UNROLLED
            FOR_THREADS(j, begin, end) {
                out[offset + partners[j]] = x * values[j] + out[offset + partners[j]];
            }
        } else {
            const i64 first = offset + b.first;
            VECTORISE()
            ROLLED
            FOR_THREADS(j, begin, end) {
                out[first + j] = x * values[j] + out[first + j];
            }
        }
    }
    block_sync();
}

template <class Number>
struct Product {
    i64 index;
    Number value;
};

// Returns how many of the first `count` products, in the stable merge of two sorted lists, come from the left one.
template <class T>
DEVICE i64 left_share(const T* left, i64 left_count, const T* right, i64 right_count, i64 count) {
    i64 low = greater(count - right_count, 0ll);
    i64 high = lesser(count, left_count);
    ROLLED
    while (low < high) {
        const i64 middle = (low + high) / 2;
        if (left[middle].index <= right[count - middle - 1].index) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

// Merges two sorted ranges of `from` into `out`, stably. It works from both ends at once, as each step must wait for
// the one before it at its own end.
template <class T>
DEVICE void merge_lists(T* out, const T* from, Range left, Range right) {
    i64 i = left.begin;
    i64 j = right.begin;
    i64 last_i = left.end - 1;
    i64 last_j = right.end - 1;
    T* back = out + (left.end - i) + (right.end - j) - 1;
    ROLLED
    for (i64 steps = lesser(left.end - i, right.end - j); steps > 0; --steps) {
        const i64 right_leads = from[j].index < from[i].index;
        const i64 left_trails = from[last_i].index > from[last_j].index;
        *out++ = from[i + ((j - i) & -right_leads)];
        *back-- = from[last_j + ((last_i - last_j) & -left_trails)];
        i += 1 - right_leads;
        j += right_leads;
        last_i -= left_trails;
        last_j -= 1 - left_trails;
    }
    ROLLED
    while (out <= back) {
        const i64 right_leads = i > last_i || (j <= last_j && from[j].index < from[i].index);
        *out++ = from[i + ((j - i) & -right_leads)];
        i += 1 - right_leads;
        j += right_leads;
    }
}

// Forms the products of all pairs, sorts them by index, and returns the half of `room` in which they end up. Each term
// of `a` gives a sorted list, and neighbouring lists are merged until one is left. A thread owns a stretch of each
// round's output.
template <class Number>
DEVICE const Product<Number>* sort_products(Product<Number>* room, const Row<Number>& a, const Row<Number>& b) {
    const i64 pairs = a.count * b.count;
    const Range own = thread_range(pairs);
    Product<Number>* from = room;
    Product<Number>* to = room + pairs;
    ROLLED
    for (i64 place = own.begin, i = own.begin / b.count; place < own.end; ++i) {
        ROLLED
        for (const i64 start = i * b.count, end = lesser(start + b.count, own.end); place < end; ++place) {
            from[place] = {a.index(i) + b.index(place - start), a.values[i] * b.values[place - start]};
        }
    }
    block_sync();
#ifdef GPUCONV_HOST
    // Beyond two rounds, one thread is quicker by radix. That sort is stable too, and its keys have no sign.
    if constexpr (sizeof(Product<Number>) == sizeof(Item)) {
        if (a.count > 4 && pairs > 64 && (a.first + b.first >= 0 || a.last + b.last < 0)) {
            sort_items((Item*)from, (Item*)to, pairs);
            return from;
        }
    }
#endif
    for (i64 length = b.count; length < pairs; length *= 2) {
        ROLLED
        for (i64 start = own.begin ? own.begin / (2 * length) * 2 * length : 0; start < own.end; start += 2 * length) {
            const i64 middle = lesser(start + length, pairs);
            const i64 end = lesser(middle + length, pairs);
            const i64 first = greater(own.begin, start) - start;
            const i64 last = lesser(own.end, end) - start;
            const auto share = [&](i64 count) {
                return left_share(from + start, middle - start, from + middle, end - middle, count);
            };
            const i64 before = share(first), until = share(last);
            merge_lists(to + start + first, from, {start + before, start + until},
                        {middle + first - before, middle + last - until});
        }
        block_sync();
        Product<Number>* const merged = to;
        to = from;
        from = merged;
    }
    return from;
}
