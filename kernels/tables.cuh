// The hash tables into which terms are folded. Table t has one bucket for each residue of its prime p, for each row of
// a stack of products; all tables share one array of cells. A cell is V, `v_limbs` words, then W. V sums the values of
// the bucket's terms, and W sums each value times the quotient of its index by p, so W / V locates a term that is
// alone. Row t of `layout` holds the prime, floor((2^64 - 1) / prime), and the number of the table's first cell.
#pragma once
#include "wide.cuh"

struct Division {
    u64 quotient, remainder;
};

// A divisor with its precomputed reciprocal, so that `divide` needs only multiplications.
struct Divisor {
    u64 value, reciprocal;  // floor((2^64 - 1) / value)
    FIELDS(value, reciprocal)

    // Returns whether `reciprocal` is the one that belongs to `value`.
    METHOD bool is_valid() const { return multiply_high(value, reciprocal) == 0 && ~(value * reciprocal) < value; }
};

// Returns the quotient and the remainder of an index below 2^63. For those the estimated quotient is at most one too
// small.
DEVICE Division divide(u64 index, Divisor by) {
    const u64 quotient = multiply_high(index, by.reciprocal);
    const u64 remainder = index - quotient * by.value;
    const bool low = remainder >= by.value;
    return {quotient + low, low ? remainder - by.value : remainder};
}

// One table, or one row's part of it: its prime and the number of its first cell.
struct Table {
    Divisor prime;
    u64 first;
};

// Where an index falls in a table.
struct Place {
    u64 cell, quotient;
};

template <class Word>
struct TablesOf {
    Array<Word> cells;
    In<u64> layout;
    i64 v_limbs;
    i64 rows;       // of the stack
    Divisor pitch;  // index x of row r is r * pitch + x
    FIELDS(cells, layout, v_limbs, rows, pitch)

    // Returns whether the shapes fit together. The layout is data, so cells are reached through `cell` and `cells_of`,
    // which check them.
    METHOD bool is_valid() const { return layout.covers(1, 3) && v_limbs > 0 && v_limbs <= cells.words && rows > 0; }

    // Returns the number of parts: one for each table and each row of the stack.
    METHOD i64 parts() const { return layout.count * rows; }

    // Returns a cell, after checking that it exists. `words` is the width of a cell, as a constant where the caller has
    // one.
    METHOD Word* cell(u64 number, i64 words) const {
        REQUIRE(number < (u64)cells.count);
        return &cells[number * words];
    }

    // Returns the first cell of a part, after checking that all its cells exist.
    METHOD Word* cells_of(const Table& part) const { return cells.rows(part.first, part.prime.value); }

    // Returns table t, as the layout describes it.
    METHOD Table table(i64 t) const { return {{layout[3 * t], layout[3 * t + 1]}, layout[3 * t + 2]}; }

    // Returns one row's part of a table. Parts are numbered table by table.
    METHOD Table part(i64 number) const {
        if (rows == 1) return table(number);
        const Table whole = table(number / rows);
        return {whole.prime, whole.first + number % rows * whole.prime.value};
    }

    // Returns the cell of a table into which an index falls, and the quotient by the prime of the index within its row.
    METHOD Place place(u64 index, const Table& table) const {
        const Division row = rows > 1 ? divide(index, pitch) : Division{0, index};
        const Division bucket = divide(row.remainder, table.prime);
        return {table.first + row.quotient * table.prime.value + bucket.remainder, bucket.quotient};
    }
};
using Tables = TablesOf<const u64>;
using OutTables = TablesOf<u64>;

// Runs `body(v_limbs, w_limbs)`, with constants for the common widths so that limb loops unroll.
// As in WITH_LIMBS, most copies are the host's alone.
#define WITH_CELL_WIDTHS(tables, body)                                             \
    if (tables.v_limbs == 1 && tables.cells.words == 2)                            \
        body(1, 1);                                                                \
    else if (BLOCK_THREADS == 1 && tables.v_limbs == 1 && tables.cells.words == 3) \
        body(1, 2);                                                                \
    else if (BLOCK_THREADS == 1 && tables.v_limbs == 1 && tables.cells.words == 1) \
        body(1, 0);                                                                \
    else if (BLOCK_THREADS == 1 && tables.v_limbs == 2 && tables.cells.words == 2) \
        body(2, 0);                                                                \
    else                                                                           \
        body(tables.v_limbs, tables.cells.words - tables.v_limbs)
