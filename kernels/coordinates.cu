// Converting between the coordinates of a tensor's terms, a row for each axis, and their keys, a row for each term. A
// key is one or more words, each of which holds some axes as its digits.
#include "tables.cuh"

// Finds the least and the greatest coordinate, and the greatest common divisor of their distances from the axis's
// first. A thread block owns one tile of one axis, and writes those three to its row of `partials`.
TILE_KERNEL(survey_coordinates, Out<i64> partials, In<i64> coords) {
    REQUIRE(coords.count > 0 && coords.words > 0 && partials.covers(items, 3) && partials.count % coords.count == 0);
    const i64 tiles = partials.count / coords.count;
    FOR_EACH_TILE(tile) {
        const i64* x = coords.row(tile / tiles);
        const Range range = tile_range(tile % tiles, coords.words);
        const auto common_divisor = [](u64 a, u64 b) {
            while (b > 1) {
                const u64 rest = a % b;
                a = b;
                b = rest;
            }
            return b ? 1ull : a;
        };
        i64 below = -x[0], above = x[0];
        u64 stride = 0;
        FOR_THREADS(i, range.begin, range.end) {
            below = greater(below, -x[i]);
            above = greater(above, x[i]);
        }
        FOR_THREADS(i, range.begin, range.end) {
            stride = common_divisor(greater(x[i] - x[0], x[0] - x[i]), stride);
            if (stride == 1) break;
        }
        below = block_max(below);
        above = block_max(above);
        stride = block_reduce(stride, common_divisor);
        i64* row = partials.row(tile);
        if (thread_rank() == 0) {
            row[0] = -below;
            row[1] = above;
            row[2] = stride;
        }
    }
}

// Packs each term's coordinates into its key. Row k of `axes` is (word, origin, shift, factor): that word of a key is
// the sum, modulo 2^64, of ((x - origin) >> shift) * factor over its axes. A thread block owns a tile of terms, and a
// thread the same ones throughout.
TILE_KERNEL(pack_coordinates, Out<i64> keys, In<i64> coords, In<u64> axes) {
    REQUIRE(axes.words == 4 && coords.count >= axes.count && coords.words >= keys.count);
    FOR_EACH_TILE(tile) {
        const Range range = tile_range(tile, keys.count);
        FOR_THREADS(i, range.begin, range.end) {
            for (i64 word = 0; word < keys.words; ++word) {
                keys.row(i)[word] = 0;
            }
        }
        for (i64 k = 0; k < axes.count; ++k) {
            const u64 word = axes[4 * k];
            const u64 origin = axes[4 * k + 1];
            const u64 shift = axes[4 * k + 2];
            const u64 factor = axes[4 * k + 3];
            REQUIRE(word < (u64)keys.words);
            FOR_THREADS(i, range.begin, range.end) {
                keys.row(i)[word] += ((coords.row(k)[i] - origin) >> shift) * factor;
            }
        }
    }
}

// Unpacks each key into its term's coordinates. Row k of `axes` is (word, origin, stride, the `Divisor` of its weight,
// that of its extent): the coordinate is origin + stride * (word / weight % extent). A thread block owns a tile of
// terms.
TILE_KERNEL(unpack_coordinates, Out<i64> coords, In<i64> keys, In<u64> axes) {
    REQUIRE(axes.words == 7 && coords.count >= axes.count && coords.words >= keys.count);
    FOR_EACH_TILE(tile) {
        const Range range = tile_range(tile, keys.count);
        for (i64 k = 0; k < axes.count; ++k) {
            const u64* axis = axes.row(k);
            const u64 word = axis[0];
            const u64 origin = axis[1];
            const u64 stride = axis[2];
            const Divisor weight = {axis[3], axis[4]};
            const Divisor extent = {axis[5], axis[6]};
            REQUIRE(word < (u64)keys.words);
            FOR_THREADS(i, range.begin, range.end) {
                coords.row(k)[i] =
                    origin + stride * divide(divide(keys.row(i)[word], weight).quotient, extent).remainder;
            }
        }
    }
}

// Flags the terms that have low <= x < high on each axis, for its row of `ranges`. A thread owns a term.
KERNEL(mark_inside, Out<u8> keep, In<i64> coords, In<i64> ranges) {
    REQUIRE(keep.covers(items) && ranges.words == 2 && coords.count >= ranges.count && coords.words >= items);
    FOR_EACH(i) {
        bool is_inside = true;
        for (i64 k = 0; k < ranges.count; ++k) {
            is_inside &= ranges[2 * k] <= coords.row(k)[i] && coords.row(k)[i] < ranges[2 * k + 1];
        }
        keep[i] = is_inside;
    }
}

// Increasing indices, and the key of each.
struct Keyed {
    In<i64> indices, keys;
    FIELDS(indices, keys)
};

// Writes for each of the increasing `sums` its witness: the first pair whose indices add up to it, as i * 2^32 + j.
// Every other pair with a sum in [0, end) is compared with that witness: faults[1] is raised if their keys have
// different sums, and faults[0] if a pair has no entry in `sums` or an entry no pair. A thread owns `block` sums, and
// the pairs from its first sum up to the next thread's.
KERNEL(find_witnesses, Out<i64> witnesses, Out<u8> faults, In<i64> sums, Keyed a, Keyed b, i64 end, i64 block) {
    REQUIRE(sums.words == 1 && witnesses.covers(sums.count) && faults.covers(4) && block > 0 &&
            (items - 1) * block < greater(sums.count, 1ll));
    REQUIRE(a.indices.words == 1 && b.indices.words == 1 && a.keys.count >= a.indices.count &&
            b.keys.covers(b.indices.count, a.keys.words));
    FOR_EACH(item) {
        const i64 first = item * block;
        const i64 stop = lesser(first + block, sums.count);
        const i64 low = item ? sums[first] : 0;
        const i64 high = stop < sums.count ? sums[stop] : end;
        bool is_missing = false, collides = false;
        for (i64 place = first; place < stop; ++place) {
            witnesses[place] = -1;
        }
        for (i64 i = 0, begin = b.indices.count; i < a.indices.count && !is_abandoned(); ++i) {
            begin = lower_bound_before(b.indices.data, begin, low - a.indices[i]);
            for (i64 j = begin; j < b.indices.count && a.indices[i] + b.indices[j] < high; ++j) {
                const i64 sum = a.indices[i] + b.indices[j];
                const i64 place = lower_bound(sums.data, first, stop, sum);
                if (place == stop || sums[place] != sum) {
                    is_missing = true;
                } else if (witnesses[place] < 0) {
                    witnesses[place] = i << 32 | j;
                } else {
                    const i64* x = a.keys.row(witnesses[place] >> 32);
                    const i64* y = b.keys.row(witnesses[place] & 0xffffffff);
                    for (i64 w = 0; w < a.keys.words; ++w) {
                        collides |= (u64)x[w] + y[w] != (u64)a.keys.row(i)[w] + b.keys.row(j)[w];
                    }
                }
            }
        }
        for (i64 place = first; place < stop; ++place) {
            is_missing |= witnesses[place] < 0;
        }
        if (is_missing) raise_flag(&faults[0]);
        if (collides) raise_flag(&faults[1]);
    }
}

// Writes to `keys` the sum of the two keys, from `a` and `b`, that each witness names. A thread owns a witness.
KERNEL(add_keys, Out<i64> keys, In<i64> witnesses, In<i64> a, In<i64> b) {
    REQUIRE(keys.count >= items && witnesses.covers(items) && a.words == keys.words && b.words == keys.words);
    FOR_EACH(i) {
        for (i64 w = 0; w < keys.words; ++w) {
            keys.row(i)[w] = (u64)a.at(witnesses[i] >> 32)[w] + b.at(witnesses[i] & 0xffffffff)[w];
        }
    }
}

// Flags each key that differs from the one before it. A thread owns a key.
KERNEL(mark_new_keys, Out<u8> is_new, In<i64> keys) {
    REQUIRE(is_new.covers(items) && keys.count >= items);
    FOR_EACH(i) {
        bool differs = i == 0;
        for (i64 w = 0; w < keys.words && !differs; ++w) {
            differs = keys.row(i)[w] != keys.row(i - 1)[w];
        }
        is_new[i] = differs;
    }
}
