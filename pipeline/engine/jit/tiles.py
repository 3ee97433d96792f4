"""The innermost loops of a batch of matrix products, which hold a small tile of one matrix in registers:

    out[s, m, n] = sum over k of a[s, m, k] * b[s, k, n]

Each shape of tile needs a loop of its own, unrolled over k and n. They are written here in LLVM's code, which compiles
in a small part of the time that numba would take over so many functions. Every sum runs in the order of its index and
goes on from one tile to the next, so the shape of the tiles changes no bit of the result.
"""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen

from pipeline.engine.jit import vector_ir
from pipeline.engine.jit.bare_arrays import intrinsic, layout_of

_GIVEN_FEATURES = vars(config)["CPU_FEATURES"]  # None unless the user has chosen the CPU to compile for
_HAS_AVX512 = "+avx512f" in (codegen.get_host_cpu_features() if _GIVEN_FEATURES is None else _GIVEN_FEATURES)
VECTOR_BYTES = 64 if _HAS_AVX512 else 32
LONGEST_SIDE = 4
LARGEST_AREA = 16 if _HAS_AVX512 else 9  # A tile's gradient takes about half of the registers.

_INT = ir.IntType(64)
_IN_A, _IN_B, _IN_OUT = range(3)  # the columns of a list's entry


class Tile(NamedTuple):
    """One tile's work. Operands are slots, and each index runs over entries of a list of offsets [entry, 3]."""

    a: int
    b: int
    out: int  # or, going backwards, its gradient
    a_gradient: int
    b_gradient: int
    s: int  # its first entry
    m: int  # the same, which is also where s ends
    m_end: int
    k: int
    n: int
    adds: int  # 1 to add to `out`, or going backwards to the gradient of a; 0 to write over it
    adds_to_b: int


class _Writer:
    """Writes the function for one shape of tile."""

    def __init__(self, function: Any, vector: Any, k_side: int, n_side: int) -> None:
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.vector = vector
        self.memory, self._lists, *fields = function.args
        self.tile = Tile(*fields)
        self.ks = [self.builder.add(self.tile.k, _INT(k)) for k in range(k_side)]
        self.ns = [self.builder.add(self.tile.n, _INT(n)) for n in range(n_side)]
        self.a_of_k = [self.offset(k, _IN_A) for k in self.ks]
        self.b_of_k = [self.offset(k, _IN_B) for k in self.ks]
        self.b_of_n = [self.offset(n, _IN_B) for n in self.ns]
        self.out_of_n = [self.offset(n, _IN_OUT) for n in self.ns]

    def offset(self, entry: Any, column: int) -> Any:
        place = self.builder.add(self.builder.mul(entry, _INT(3)), _INT(column))
        return self.builder.sext(self.builder.load(self.builder.gep(self._lists, [place])), _INT)

    def moved(self, address: Any, slots: Any) -> Any:
        return self.builder.gep(address, [slots])

    def start(self, slot: Any, s: Any, column: int) -> Any:
        """The address of an operand's matrix s."""
        return self.moved(self.moved(self.memory, slot), self.offset(s, column))

    def tile_at(self, slot: Any, s: Any) -> list[list[Any]]:
        """The addresses [k][n] of the tile in b, or in its gradient."""
        start = self.start(slot, s, _IN_B)
        rows = [self.moved(start, k) for k in self.b_of_k]
        return [[self.moved(row, n) for n in self.b_of_n] for row in rows]

    def load(self, address: Any) -> Any:
        return self.builder.load(address, align=4)

    def store(self, address: Any, x: Any) -> None:
        self.builder.store(x, address, align=4)

    def loader(self, is_wanted: Any) -> Callable[[Any], Any]:
        """A `load` that gives 0 unless it is wanted. It masks the bits, so one loop serves both ways with no branch."""
        builder = self.builder
        integers = vector_ir.constant(ir.Constant(self.vector, None), 0).type
        mask = vector_ir.everywhere(builder, builder.trunc(builder.neg(is_wanted), integers.element), integers.count)
        return lambda address: builder.bitcast(
            builder.and_(builder.bitcast(self.load(address), integers), mask), self.vector
        )

    @contextlib.contextmanager
    def each(self, first: Any, end: Any) -> Iterator[Any]:
        """A loop over at least one entry, which LLVM is to leave as short as it is."""
        builder = self.builder
        before = builder.block
        body = builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        entry = builder.phi(_INT)
        entry.add_incoming(first, before)
        yield entry
        following = builder.add(entry, _INT(1))
        entry.add_incoming(following, builder.block)
        after = builder.append_basic_block()
        builder.cbranch(builder.icmp_signed("<", following, end), body, after)
        builder.position_at_end(after)


def _write_forward(code: _Writer) -> None:
    tile = code.tile
    so_far = code.loader(tile.adds)
    with code.each(tile.s, tile.m) as s:
        b = [list(map(code.load, row)) for row in code.tile_at(tile.b, s)]
        a_matrix = code.start(tile.a, s, _IN_A)
        out_matrix = code.start(tile.out, s, _IN_OUT)
        with code.each(tile.m, tile.m_end) as m:
            a_row = code.moved(a_matrix, code.offset(m, _IN_A))
            out_row = code.moved(out_matrix, code.offset(m, _IN_OUT))
            a = [code.load(code.moved(a_row, k)) for k in code.a_of_k]
            for n, offset in enumerate(code.out_of_n):
                out = code.moved(out_row, offset)
                total = so_far(out)
                for a_value, b_row in zip(a, b, strict=True):
                    total = vector_ir.fma(code.builder, a_value, b_row[n], total)
                code.store(out, total)


def _write_backward(code: _Writer) -> None:
    builder = code.builder
    tile = code.tile
    a_so_far = code.loader(tile.adds)
    b_so_far = code.loader(tile.adds_to_b)
    sums = [[builder.alloca(code.vector) for _ in code.ns] for _ in code.ks]  # LLVM keeps them in registers.
    with code.each(tile.s, tile.m) as s:
        b = [list(map(code.load, row)) for row in code.tile_at(tile.b, s)]
        for place in itertools.chain(*sums):
            builder.store(ir.Constant(code.vector, None), place)
        a_matrix = code.start(tile.a, s, _IN_A)
        out_matrix = code.start(tile.out, s, _IN_OUT)
        to_gradient = builder.sub(tile.a_gradient, tile.a)
        with code.each(tile.m, tile.m_end) as m:
            a_row = code.moved(a_matrix, code.offset(m, _IN_A))
            out_row = code.moved(out_matrix, code.offset(m, _IN_OUT))
            above = [code.load(code.moved(out_row, n)) for n in code.out_of_n]
            for k, b_row, row_sums in zip(code.a_of_k, b, sums, strict=True):
                a_value = code.load(code.moved(a_row, k))
                a_gradient = code.moved(code.moved(a_row, to_gradient), k)
                total = a_so_far(a_gradient)
                for gradient, b_value, place in zip(above, b_row, row_sums, strict=True):
                    total = vector_ir.fma(builder, gradient, b_value, total)
                    builder.store(vector_ir.fma(builder, gradient, a_value, builder.load(place)), place)
                code.store(a_gradient, total)
        b_gradient = itertools.chain(*code.tile_at(tile.b_gradient, s))
        for address, place in zip(b_gradient, itertools.chain(*sums), strict=True):
            code.store(address, builder.fadd(b_so_far(address), builder.load(place)))


def _by_shape(write: Callable[[_Writer], None], arguments: tuple[Any, ...]) -> Any:
    """The signature and lowering of an intrinsic that calls the function for a tile's shape."""
    memory, lists, tile, _, _, like = arguments

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vectors = builder.bitcast(layout_of(context, builder, memory, values[0])[0], like.in_llvm.as_pointer())
        operands = [
            vectors,
            layout_of(context, builder, lists, values[1])[0],
            *cgutils.unpack_tuple(builder, values[2]),
        ]
        kind = ir.FunctionType(ir.VoidType(), [operand.type for operand in operands])
        done = builder.append_basic_block()
        switch = builder.switch(builder.add(builder.mul(values[3], _INT(LONGEST_SIDE)), values[4]), done)
        for k_side, n_side in itertools.product(range(1, LONGEST_SIDE + 1), repeat=2):
            if k_side * n_side > LARGEST_AREA:
                continue
            function = ir.Function(builder.module, kind, builder.module.get_unique_name(f"tile_{k_side}_{n_side}"))
            function.linkage = "internal"
            function.attributes.add("noinline")
            function.attributes.add("optsize")
            code = _Writer(function, like.in_llvm, k_side, n_side)
            write(code)
            code.builder.ret_void()
            builder.position_at_end(builder.append_basic_block())
            switch.add_case(k_side * LONGEST_SIDE + n_side, builder.block)
            builder.call(function, operands)
            builder.branch(done)
        builder.position_at_end(done)

    return types.none(memory, lists, tile, types.int64, types.int64, like), emit


@intrinsic
def multiply(typing: Any, memory: Any, lists: Any, tile: Any, k_side: Any, n_side: Any, like: Any) -> Any:
    """out[s, m, n] += sum over k of a[s, m, k] * b[s, k, n], for one tile."""
    return _by_shape(_write_forward, (memory, lists, tile, k_side, n_side, like))


@intrinsic
def differentiate(typing: Any, memory: Any, lists: Any, tile: Any, k_side: Any, n_side: Any, like: Any) -> Any:
    """Both gradients of `multiply`, in one loop. Each may be written over its operand.

    gradient of a[s, m, k] += sum over n of gradient of out[s, m, n] * b[s, k, n]
    gradient of b[s, k, n] += sum over m of gradient of out[s, m, n] * a[s, m, k]
    """
    return _by_shape(_write_backward, (memory, lists, tile, k_side, n_side, like))
