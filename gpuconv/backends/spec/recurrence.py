"""kernels/recurrence.cu."""

from ..kernel import Array, Work, kernel
from .arguments import Range, Terms


@kernel(lambda *_: Work(1, 1))
def continue_power(power: Array, base: Terms, n: int, rows: Range) -> None:
    (_, lead), *terms = zip(base.indices.tolist(), base.values.view("i8").ravel().tolist(), strict=True)
    first, size = max(rows.begin - int(base.indices[-1]), 0), 8 * power.shape[1]
    known = {k: int.from_bytes(power[k].tobytes(), "little", signed=True) for k in range(first, rows.begin)}
    for k in range(*rows):
        known[k] = sum(((n + 1) * j - k) * x * known[k - j] for j, x in terms if j <= k) // (k * lead)
        power[k].view("u1").data[:] = known[k].to_bytes(size, "little", signed=True)
