// The planes in which real sequences are convolved.
//
// A sequence x, padded to 2 * length entries, is stored as the `length` complex points x[j] + i x[j + length].
// Their product modulo z^length - i holds the linear convolution in the same form, so transforms are complex
// and in place. Planes are ordered [digit][table][row].
#pragma once
#include "launch.cuh"

// A library's FFT is cyclic, so point j is weighted by w^j, with w = exp(i pi / (2 length)): `roots` holds
// w^j for j < TILE, then w^(TILE j). The host's convolution kernel has no `roots`. Its points stand in
// fours, their real parts and then their imaginary parts.
template <class Number>
struct PlanesOf {
    Array<Number> points;
    In<Complex> roots;
    i64 length;
    FIELDS(points, roots, length)

    // Returns whether the planes have the layout of the host's convolution kernel.
    METHOD bool are_in_fours() const { return BLOCK_THREADS == 1 && !roots.count; }

    // Returns whether there are at least so many planes, with room for their points and with all their roots.
    METHOD bool covers(i64 planes) const {
        const bool has_form = are_in_fours() ? length % 4 == 0 : roots.covers(TILE + length / TILE + 1);
        return has_form && length > 0 && points.count >= planes && points.words >= length;
    }

    // Returns the weight w^j of point j.
    METHOD Complex root(u64 j) const { return roots[j % TILE] * roots[TILE + j / TILE]; }

    // Stores `x` as point j of a plane, in the layout and with the weight that the transform expects.
    METHOD void write(Complex* plane, u64 j, Complex x) const {
        double* parts = (double*)plane + 2 * j - j % 4;
        if (are_in_fours()) {
            parts[0] = x.real;
            parts[4] = x.imag;
        } else {
            plane[j] = x * root(j);
        }
    }

    // Where an entry of the real sequence lies, and the weights that read it after an unscaled inverse.
    struct Reader {
        u64 position;
        double of_real, of_imag;
    };

    // Returns the `Reader` that gives this entry of the real sequence, times `scale`, from any plane.
    METHOD Reader reader(i64 entry, double scale) const {
        const bool upper = entry >= length;
        const u64 j = upper ? entry - length : entry;
        if (are_in_fours()) return {2 * j - j % 4 + 4 * upper, scale, 0};
        const Complex w = root(j);
        return {j, (upper ? -w.imag : w.real) * scale, (upper ? w.real : w.imag) * scale};
    }

    // Returns the entry of the real sequence that `at` stands for, from a plane that has been transformed back.
    METHOD double read(const Complex* plane, const Reader& at) const {
        if (are_in_fours()) return ((const double*)plane)[at.position] * at.of_real;
        return plane[at.position].real * at.of_real + plane[at.position].imag * at.of_imag;
    }
};
