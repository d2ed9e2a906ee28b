// The planes that the FFT transforms.
//
// A real sequence x, padded to 2 * length entries, is stored as `length` complex numbers
// (x[j] + i x[j + length]) w^j, with w = exp(i pi / (2 length)). The cyclic convolution of two such
// planes holds their linear convolution in the same form, so transforms are complex and in place.
// `roots` holds w^j for j < TILE, then w^(TILE j). Planes are ordered [digit][table][row][j].
#pragma once
#include "launch.cuh"

DEVICE Complex root(In<Complex> roots, u64 j) { return roots[j % TILE] * roots[TILE + j / TILE]; }

// Where an entry of the real sequence lies, and the weights that read it after an unscaled inverse FFT.
struct Reader {
    i64 position;
    double of_real, of_imag;
};

DEVICE Reader reader(In<Complex> roots, i64 length, double scale, i64 entry) {
    const bool upper = entry >= length;
    const i64 j = upper ? entry - length : entry;
    const Complex w = root(roots, j);
    return {j, (upper ? -w.imag : w.real) * scale, (upper ? w.real : w.imag) * scale};
}

DEVICE double read_entry(const Complex* plane, const Reader& at) {
    return plane[at.position].real * at.of_real + plane[at.position].imag * at.of_imag;
}
