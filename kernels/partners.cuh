// The pairs of terms whose indices sum into a window. Term i of `a` pairs with a run of terms of `b`
// from firsts[i] on. Pairs are numbered in that order; `ends` holds the running totals of the runs.
#pragma once
#include "launch.cuh"

// The positions of a term of `a` and of a term of `b`.
struct Pair {
    i64 i, j;
};

// For each term of `a`, the run of terms of `b` that it pairs with.
struct Partners {
    In<i64> firsts, ends;
    FIELDS(firsts, ends)

    // Returns the number of pairs that the terms of `a` before term i have.
    METHOD i64 before(i64 i) const { return i ? ends[i - 1] : 0; }

    // Returns the number of partners of term i of `a`.
    METHOD i64 count(i64 i) const { return ends[i] - before(i); }

    // Returns whether there is a run for each of so many terms of `a`.
    METHOD bool covers(i64 terms) const { return firsts.covers(terms) && ends.covers(terms); }

    // Returns whether the partners of term i all lie among the first `terms` terms of `b`.
    METHOD bool lie_below(i64 i, u64 terms) const {
        return (u64)firsts[i] <= terms && (u64)count(i) <= terms - firsts[i];
    }

    // Returns the pair with this number, after checking that it lies within operands of `a_terms` and `b_terms` terms.
    METHOD Pair pair(i64 number, i64 a_terms, i64 b_terms) const {
        const i64 i = lower_bound(ends.data, 0, a_terms, number + 1);
        REQUIRE(i < a_terms && lie_below(i, b_terms) && (u64)(number - before(i)) < (u64)count(i));
        return {i, firsts[i] + number - before(i)};
    }
};
