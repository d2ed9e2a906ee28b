"""kernels/modulo.cu."""

from typing import NamedTuple

from ..kernel import Array, Work, kernel
from .words import (
    load,
    store,
)


class WordModulus(NamedTuple):
    value: int
    radix: int
    radix_ratio: int
    unit_ratio: int


@kernel(lambda _, values, __: Work(len(values), 4 * values.shape[1]))
def reduce_by_word(residues: Array, values: Array, by: WordModulus) -> None:
    residues[:, 0] = load(values) % by.value


@kernel(lambda residues, values, *_: Work(len(values), 10 * values.shape[1] * residues.shape[1]))
def reduce_by_wide(residues: Array, values: Array, divisor: Array, bits: int, reciprocal: float) -> None:
    residues[:] = store(load(values) % load(divisor), residues.shape[1])
