// The transform along residue classes of the index, which gpuconv/algorithms/methods/hashing/shared_transform.py
// describes. A row of n cells is a polynomial modulo y^n + 1: what a rotation carries past its end comes back negated.
#include "fold.cuh"

// Names one row of the transform, turn `number` of `turns`. A term's class is its index modulo `classes`, and a step is
// a rotation by `step` cells.
struct Turn {
    Divisor prime, classes;
    u64 number, turns, step;  // `turns` is a power of two, and so many steps go twice round the row
    u64 centre;
    FIELDS(prime, classes, number, turns, step, centre)
};

// Folds the terms modulo the prime into one row, as `fold` does, but with a term of class s rotated by `number` times s
// steps. A thread owns a term on the GPU. The grain is all terms, so one thread owns them on the host.
KERNEL(fold_turned, OutTables row, Terms terms, Turn turn) {
    REQUIRE(row.is_valid() && terms.covers(items));
    const u64 length = row.cells.count;
    // Returns where a term lands after its rotation, and sets `flip` to all ones if that negates it.
    const auto place = [&](i64 term, u64& flip) INLINED {
        const u64 index = terms.indices[term];
        const u64 steps = turn.number * divide(index, turn.classes).remainder;
        const Division at = divide(index, turn.prime);
        const u64 cell = at.remainder + (steps & (turn.turns / 2 - 1)) * turn.step;
        flip = (cell >= length) != ((steps & turn.turns / 2) != 0) ? ~0ull : 0;
        return Place{cell >= length ? cell - length : cell, at.quotient};
    };
    auto body = [&](i64 v_limbs, i64 w_limbs) INLINED {
        FOR_EACH(term) {
            u64 flip;
            prefetch(row.cells.row(place(lesser(term + FOLD_AHEAD, terms.indices.count - 1), flip).cell));
            const Place at = place(term, flip);
            fold_value(row.cell(at.cell, v_limbs + w_limbs), v_limbs, w_limbs, terms.values.row(term),
                       terms.values.words, at.quotient, turn.centre, flip);
        }
    };
    WITH_CELL_WIDTHS(row, body);
}

// Writes x + y to `sum` and x - y to `difference`, for wide integers.
DEVICE void butterfly(u64* sum, u64* difference, const u64* x, const u64* y, i64 limbs) {
    u64 carry = 0, no_borrow = 1;
    for (i64 j = 0; j < limbs; ++j) {
        const u64 left = x[j], right = y[j];
        sum[j] = add_with_carry(left, right, carry);
        difference[j] = add_with_carry(left, ~right, no_borrow);
    }
}

// Runs one pass of Stockham's inverse transform across rows of `length` cells: it joins transforms of `half` rows in
// pairs. A thread owns one cell of two rows of `out`.
KERNEL(join_turns, OutTables out, In<u64> in, Divisor length, i64 half) {
    REQUIRE(out.is_valid() && out.cells.covers(in.count, in.words) && length.is_valid() &&
            length.value <= (u64)in.count);
    REQUIRE(half > 0 && (half & (half - 1)) == 0 && in.count % (2 * half * length.value) == 0 && 2 * items <= in.count);
    const i64 n = length.value;
    const i64 pairs = in.count / n / 2;
    const i64 step = n / half;
    auto body = [&](i64 v_limbs, i64 w_limbs) INLINED {
        const i64 words = v_limbs + w_limbs;
        FOR_EACH(item) {
            const Division at = divide(item, length);
            const i64 k = at.quotient & (half - 1);
            const i64 from = at.remainder + k * step;
            const bool wraps = from >= n;
            const u64* x = &in[item * words];
            const u64* y = &in[((at.quotient + pairs - wraps) * n + from) * words];
            const i64 first = (2 * at.quotient - k) * n + at.remainder;
            u64* sum = &out.cells[(first + wraps * half * n) * words];
            u64* difference = &out.cells[(first + !wraps * half * n) * words];
            butterfly(sum, difference, x, y, v_limbs);
            butterfly(sum + v_limbs, difference + v_limbs, x + v_limbs, y + v_limbs, w_limbs);
        }
    };
    WITH_CELL_WIDTHS(out, body);
}

// Adds (x >> shift) * factor to `sum`.
DEVICE void add_scaled(u64* sum, i64 limbs, const u64* x, i64 x_limbs, i64 shift, u64 factor) {
    u64 product_carry = 0, carry = 0;
    for (i64 j = 0; j < limbs; ++j) {
        sum[j] = add_with_carry(
            sum[j], multiply_with_carry(bits_from(x, x_limbs, 64 * j + shift), factor, product_carry), carry);
    }
}

// Adds a row, over 2^shift, to one table of p buckets. Cell r + p wraps to bucket r with a quotient of one
// more, and all quotients gain `centre`. The row's V has `row_v_limbs` words. A thread owns a bucket.
KERNEL(wrap_class, OutTables table, In<u64> row, i64 row_v_limbs, i64 shift, u64 centre) {
    REQUIRE(table.is_valid() && items <= table.cells.count && row_v_limbs > 0 && row_v_limbs <= row.words &&
            shift >= 0);
    auto body = [&](i64 v_limbs, i64 w_limbs) INLINED {
        FOR_EACH(bucket) {
            u64* cell = &table.cells[bucket * (v_limbs + w_limbs)];
            for (i64 wraps = 0, from = bucket; wraps < 2 && from < row.count; ++wraps, from += table.cells.count) {
                const u64* source = row.row(from);
                add_scaled(cell, v_limbs, source, row_v_limbs, shift, 1);
                add_scaled(cell + v_limbs, w_limbs, source, row_v_limbs, shift, centre + wraps);
                add_scaled(cell + v_limbs, w_limbs, source + row_v_limbs, row.words - row_v_limbs, shift, 1);
            }
        }
    };
    WITH_CELL_WIDTHS(table, body);
}
