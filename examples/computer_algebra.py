"""Products of SymPy's and python-flint's polynomials, which go in and come back as dicts."""

import flint
import sympy

import gpuconv

x, y, z = sympy.symbols("x y z")
f = sympy.Poly((1 + x / 2 - 3 * y + z / 7) ** 5, x, y, z)
g = sympy.Poly((x * y - z / 3 + 2) ** 4, x, y, z)
with_sympy = sympy.Poly.from_dict(gpuconv.convolve_nd(f.as_dict(), g.as_dict()), x, y, z)
print(f"SymPy: {len(f.terms())} terms times {len(g.terms())} terms make {len(with_sympy.terms())} terms")

ring = flint.fmpq_mpoly_ctx.get(("x", 40), "lex")
p = ring.constant(1) + sum(variable / (number + 1) for number, variable in enumerate(ring.gens()))
low_terms = gpuconv.power(p.to_dict(), 100, degree=2)  # the whole power has over 10^35 terms
with_flint = ring.from_dict(
    {point: flint.fmpq(*value.as_integer_ratio()) for point, value in low_terms.items()}
)
print(f"FLINT: the 100th power of a sum in 40 variables has {len(with_flint)} terms up to degree 2")
