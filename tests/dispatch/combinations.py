"""Few rows of options, among which every pair of values that can go together occurs."""

import itertools
import random

FACTORS = {
    "values": ["small", "wide", "Fraction", "positive", "signed", "float32", "complex"],
    "mode": ["full", "same", "valid"],
    "window": [False, True],
    "threshold": [False, True],
    "tolerance": [None, "atol", "rtol"],
    "modulus": [None, 10007],
    "memory_limit": [None, "least"],
    "pieces": [False, True],
    "client": [False, True],
    "batch": [False, True],
    "degenerate": [None, "zero", "one term"],
}
_NO_OPTION = {name: values[0] for name, values in FACTORS.items()}
# Most paths decline most options, so each type comes alone, and each option that some path needs.
PLAIN_ROWS = [
    _NO_OPTION | changes
    for changes in [
        *({"values": values} for values in FACTORS["values"]),
        {"values": "positive", "threshold": True},
        {"values": "positive", "tolerance": "rtol"},
        {"values": "positive", "batch": True},
        {"values": "Fraction", "pieces": True},
        {"window": True},
        {"values": "positive", "client": True},
        {"batch": True, "client": True},
    ]
]
_TRIED_AT_ONCE = 400


def is_valid(row):
    return (
        (not row["modulus"] or row["values"] in ("small", "wide"))
        and (row["tolerance"] != "rtol" or row["values"] not in ("signed", "complex"))
        and not (row["pieces"] and row["batch"])
    )


def pairs_of(row):
    return set(itertools.combinations(row.items(), 2))


def valid_rows():
    rows = (dict(zip(FACTORS, values, strict=True)) for values in itertools.product(*FACTORS.values()))
    return list(filter(is_valid, rows))


def covering_rows():
    """The plain rows, and then greedily those that hold the most pairs that are still missing."""
    rng, candidates = random.Random(0), valid_rows()
    rows = list(PLAIN_ROWS)
    missing = set().union(*map(pairs_of, candidates)).difference(*map(pairs_of, rows))
    while missing:  # a cluster is slow, and most paths decline to run on one
        wanted = dict(min(missing, key=str))
        suitable = [row for row in candidates if wanted.items() <= row.items()]
        some = rng.sample(suitable, min(_TRIED_AT_ONCE, len(suitable)))
        rows.append(max(some, key=lambda row: len(pairs_of(row) & missing) - 3 * row["client"]))
        missing -= pairs_of(rows[-1])
    return rows
