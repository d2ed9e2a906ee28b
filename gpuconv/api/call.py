"""One call of a public function: from operands to the engine, and from its pieces to a vector."""

import random
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arithmetic.accuracy import Accuracy
from ..arithmetic.base import Arithmetic, Operand, Piece
from ..arithmetic.integers import prepare_integers
from ..arithmetic.noise import prepare_floats
from ..backends import Backend, backend_at, make_backend
from ..containers.arrays import INT64
from ..containers.canonical import common_device
from ..containers.vector import SparseVector, make_vector
from ..engine.cluster import run_on_cluster, survey_cluster
from ..engine.planner.plan import Job
from ..engine.product import plan_job, run_plan
from ..engine.settings import Settings
from ..engine.splitting import join
from ..primitives.limbs import narrowed
from ..primitives.problem import Factors, Window, make_problems
from ..primitives.run import Memory, Progress, Record, Run
from ..primitives.terms import Terms, affine, moved, no_terms


class Product(NamedTuple):
    """Two operands on the call's backend, ready to be multiplied."""

    factors: list[Factors]
    arithmetic: Arithmetic | None  # None if an operand is zero
    dtype: np.dtype[np.generic]


def result_type(a: Operand, b: Operand) -> np.dtype[np.generic]:
    return INT64 if a.dtype.kind in "biu" and b.dtype.kind in "biu" else np.result_type(a.dtype, b.dtype)


class Call:
    def __init__(self, settings: Settings, *operands: Operand) -> None:
        for operand in operands:
            if settings.modulus and operand.dtype.kind in "fc":
                raise ValueError(f"modulus needs integer operands, but {operand.name} holds {operand.dtype}")
        self.settings = settings
        self.device = common_device(*((operand.name, operand.device) for operand in operands))
        # With a client, the backend is the workers'. Here the work is only planned and put together.
        self._crew, free = None, None
        if settings.client is not None:
            self.backend = make_backend(backend_at(None).name, settings.workers)
            self._crew, free = survey_cluster(settings.client, settings.backend)
        else:
            self.backend = make_backend(
                settings.backend, settings.workers, self.device, settings.memory_limit
            )
        self._holder: Backend = self.backend  # of the last piece that was made
        name = self._crew.backend if self._crew else self.backend.name
        record = Record(name, "direct" if settings.method == "auto" else settings.method)
        memory = Memory(self.backend, settings.memory_limit, free)
        self._bar = Progress() if settings.progress else None
        on_progress = self._bar.advance if self._bar else None
        self.run = Run(
            self.backend, random.Random(settings.seed), memory, record, settings.security, on_progress
        )

    @contextmanager
    def progress(self) -> Iterator[None]:
        finished = False
        try:
            yield
            finished = True
        finally:
            if self._bar:
                self._bar.close(finished)

    @contextmanager
    def working(self) -> Iterator[None]:
        with self.backend.session(), self.progress():
            yield

    def local(self, operand: Operand) -> Operand:
        """The operand on the call's backend."""
        if operand.device == self.backend.device:
            return operand
        source = backend_at(operand.device)
        with source.session():
            indices, values = (
                None if array is None else self.backend.upload(source.download(array))
                for array in (operand.indices, operand.values)
            )
        return replace(operand, indices=indices, values=values, device=self.backend.device)

    def prepare(self, a: Operand, b: Operand, accuracy: Accuracy | None = None) -> Product:
        accuracy, dtype = accuracy or self.settings.accuracy, result_type(a, b)
        with self.run.stage("prepare"):
            x = self.local(a)
            y = x if b is a else self.local(b)
            if dtype.kind in "fc":
                return Product(*prepare_floats(self.backend, x, y, dtype, accuracy), dtype)
            return Product(
                *prepare_integers(self.backend, x, y, self.settings.modulus, accuracy.threshold), dtype
            )

    def pieces(
        self, run: Run, product: Product, window: Window | None, keeps_result: bool
    ) -> Generator[Piece, None, None]:
        """Plans at once, so that work which cannot fit is refused here. The rest is done on demand."""
        with run.stage("prepare"):
            problems = make_problems(self.backend, product.factors, window)
        settings, run = self.settings, run.share(len(problems) or 1)
        is_apart = self._crew or self._holder is not self.backend
        streams = []
        for problem in problems:
            assert product.arithmetic is not None
            job = Job(problem, product.arithmetic, settings.method, settings.k, self._crew)
            plan = plan_job(run, job, keeps_result, Memory(self._holder, None) if is_apart else None)
            if settings.client is None:
                streams.append(run_plan(run, job, plan))
            else:
                streams.append(
                    run_on_cluster(run, job, plan, settings.client, settings.backend, settings.workers)
                )

        def in_turn() -> Generator[Piece, None, None]:
            for stream in streams:
                yield from stream

        return in_turn()

    def narrowed(self, piece: Piece) -> Piece:
        """With integers no wider than they must be."""
        if piece.terms.is_float:
            return piece
        with self.run.stage("finish"):
            return piece._replace(
                terms=Terms(piece.terms.indices, narrowed(self.backend, piece.terms.values))
            )

    def multiply(self, run: Run, product: Product, window: Window | None) -> Piece:
        """The whole window as one piece.

        With a share of the call's run, it stays on the backend for further products. With the run
        itself it is the result, and that of host inputs is put together on the host: a GPU need
        not hold it all.
        """
        backend = self.backend
        leaves_gpu = run is self.run and self.device is None and backend.device is not None
        self._holder = holder = backend_at(None) if leaves_gpu else backend
        lists, bounds = [], []
        with closing(self.pieces(run, product, window, keeps_result=True)) as pieces:
            for terms, bound in map(self.narrowed, pieces):
                with run.stage("finish"):
                    lists.append(moved(terms, backend, holder))
                bounds.append(bound)
                del terms
        if product.arithmetic is not None:
            bounds.append(product.arithmetic.error_bound(run.record.method))
        kind = product.dtype.kind
        with run.stage("finish"):
            joined = join(holder, lists or [no_terms(holder, 1 + (kind == "c"), kind in "fc")])
        return Piece(joined, max(bounds, default=0.0))

    def deliver(
        self, piece: Piece, dtype: np.dtype[np.generic], length: int | None = None, shift: int = 0
    ) -> SparseVector:
        """A narrowed piece as a vector where the inputs are, with `shift` added to its indices."""
        backend, home = self._holder, backend_at(self.device)
        with self.run.stage("finish"):
            indices, rows = piece.terms
            with home.session():
                terms = moved(Terms(affine(backend, indices, 1, shift), rows), backend, home)
        return make_vector(terms, dtype, length, self.device, self.run.record.report(piece.error_bound))
