"""A stand-in for BLAS's dgemm that is quick where one dimension is small, as a model's rank is.

On processors with AVX2 but without AVX-512, OpenBLAS first copies both operands, which takes longer
than a thin product itself. This works on them in place: a block of the result stays in vector
registers while the inner dimension runs. Matrices are row-major here, and passed as addresses.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils, config
from numba.extending import intrinsic

from mwdask_kernels.jit import callback, helper

_INT, _LANE, _REAL = ir.IntType(64), ir.IntType(32), ir.DoubleType()
_VECTOR, _MASK = ir.VectorType(_REAL, 4), ir.VectorType(ir.IntType(1), 4)
_THIN, _MOST = 32, 4_000_000  # the smallest dimension, and the product of all, beyond which copying pays
_ROWS, _DOT_ROWS, _DOT_COLUMNS = 6, 4, 3  # blocks that fill the 16 registers
_N = ord("N")


def suits_this_processor() -> bool:
    try:
        features = binding.get_host_cpu_features()
    except RuntimeError:
        return False
    targeted = config.CPU_NAME is None and config.CPU_FEATURES is None and config.ENABLE_AVX
    return bool(targeted and features.get("avx2") and features.get("fma") and not features.get("avx512f"))


class _Writer:
    """Writes vector instructions. An address is an integer, and `at` counts in numbers."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def _call(self, name: str, result: Any, *values: Any, **options: Any) -> Any:
        kind = ir.FunctionType(result, [value.type for value in values])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), values, **options)

    def at(self, start: Any, count: Any, step: Any = 1, number: ir.Type = _REAL) -> Any:
        count, step = (_INT(n) if isinstance(n, int) else n for n in (count, step))
        start = self.builder.inttoptr(start, number.as_pointer()) if start.type == _INT else start
        return self.builder.gep(start, [self.builder.mul(count, step)], source_etype=number)

    def spread(self, value: Any) -> Any:
        empty = ir.VectorType(value.type, 4)(ir.Undefined)
        first = self.builder.insert_element(empty, value, _LANE(0))
        return self.builder.shuffle_vector(first, empty, ir.VectorType(_LANE, 4)([0] * 4))

    def mask(self, count: Any) -> Any:
        return self.builder.icmp_signed("<", ir.VectorType(_INT, 4)([0, 1, 2, 3]), self.spread(count))

    def load(self, place: Any, mask: Any = None, number: ir.Type = _REAL) -> Any:
        """Numbers in single precision are widened."""
        vector, (size, name) = ir.VectorType(number, 4), (8, "f64") if number == _REAL else (4, "f32")
        place = self.builder.bitcast(place, vector.as_pointer())
        if mask is None:
            loaded = self.builder.load(place, align=size)
        else:
            loaded = self._call(f"llvm.masked.load.v4{name}.p0", vector, place, _LANE(size), mask, vector(None))
        return loaded if number == _REAL else self.builder.fpext(loaded, _VECTOR)

    def store(self, value: Any, place: Any, mask: Any = None) -> None:
        place = self.builder.bitcast(place, _VECTOR.as_pointer())
        if mask is None:
            self.builder.store(value, place, align=8)
        else:
            self._call("llvm.masked.store.v4f64.p0", ir.VoidType(), value, place, _LANE(8), mask)

    def prefetch(self, place: Any) -> None:
        place = self.builder.bitcast(place, cgutils.voidptr_t)
        self._call("llvm.prefetch.p0", ir.VoidType(), place, _LANE(0), _LANE(2), _LANE(1))

    def sums(self, rows: int, columns: int) -> list[list[Any]]:
        return [[cgutils.alloca_once_value(self.builder, _VECTOR(None)) for _ in range(columns)] for _ in range(rows)]

    def accumulate(self, total: Any, a: Any, b: Any) -> None:
        self.builder.store(self._call("llvm.fma.v4f64", _VECTOR, a, b, self.builder.load(total)), total)

    def across(self, vector: Any) -> Any:
        return self._call("llvm.vector.reduce.fadd.v4f64", _REAL, _REAL(-0.0), vector, fastmath=("reassoc",))

    def plus_kept(self, value: Any, keep: Any, old: Any) -> Any:
        """As in BLAS, what a zero `keep` multiplies may be NaN."""
        weight = keep if old.type == _REAL else self.spread(keep)
        both = self.builder.fadd(value, self.builder.fmul(weight, old))
        return self.builder.select(self.builder.fcmp_ordered("==", keep, _REAL(0.0)), value, both)

    def for_each_count(self, count: Any, most: int, write: Callable[[int], None]) -> None:
        for n in range(1, most + 1):
            with self.builder.if_then(self.builder.icmp_signed("==", count, _INT(n))):
                write(n)


@intrinsic
def _scaled_rows(typing: Any, a: Any, b: Any, c: Any, sizes: Any, keep: Any, like_b: types.Float) -> Any:
    """A block of up to 6 rows, and of 8 or up to 4 columns, of ``a @ b``. `a` has a step for each dimension."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        w, parts = _Writer(builder), (cgutils.unpack_tuple(builder, value) for value in values[:4])
        (a, a_down, a_across), (b, b_down), (c, c_down), (height, width, inner) = parts
        of_b = values[5].type

        def write(rows: int, vectors: int, mask: Any) -> None:
            sums = w.sums(rows, vectors)
            with cgutils.for_range(builder, inner) as loop:
                row, column = w.at(b, loop.index, b_down, of_b), w.at(a, loop.index, a_across)
                loaded = [w.load(w.at(row, 4 * v, 1, of_b), mask, of_b) for v in range(vectors)]
                if mask is None:
                    w.prefetch(w.at(row, 32, 1, of_b))
                for i in range(rows):
                    scale = w.spread(builder.load(w.at(column, i, a_down)))
                    for total, vector in zip(sums[i], loaded, strict=True):
                        w.accumulate(total, scale, vector)
            for i in range(rows):
                for v, total in enumerate(sums[i]):
                    place = w.at(w.at(c, i, c_down), 4 * v)
                    w.store(w.plus_kept(builder.load(total), values[4], w.load(place, mask)), place, mask)

        with builder.if_else(builder.icmp_signed("==", width, _INT(8))) as (whole, edge):
            with whole:
                w.for_each_count(height, _ROWS, lambda rows: write(rows, 2, None))
            with edge:
                w.for_each_count(height, _ROWS, lambda rows: write(rows, 1, w.mask(width)))

    return types.void(a, b, c, sizes, keep, like_b), generate


@intrinsic
def _dots(typing: Any, a: Any, b: Any, c: Any, sizes: Any, keep: Any, like_b: types.Float) -> Any:
    """A block of up to 4 rows and 3 columns of ``a @ b.T``. It fetches the next rows of `b` meanwhile."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        w, parts = _Writer(builder), (cgutils.unpack_tuple(builder, value) for value in values[:4])
        (a, a_down), (b, b_down, ahead), (c, c_down), (height, width, inner) = parts
        of_b = values[5].type

        def write(rows: int, columns: int) -> None:
            sums = w.sums(rows, columns)

            def step(k: Any, mask: Any) -> None:
                loaded = [w.load(w.at(w.at(b, j, b_down, of_b), k, 4, of_b), mask, of_b) for j in range(columns)]
                for i in range(rows):
                    vector = w.load(w.at(w.at(a, i, a_down), k, 4), mask)
                    for total, other in zip(sums[i], loaded, strict=True):
                        w.accumulate(total, vector, other)

            whole, rest = builder.ashr(inner, _INT(2)), builder.and_(inner, _INT(3))
            with cgutils.for_range(builder, whole) as loop:
                step(loop.index, None)
                w.prefetch(w.at(ahead, loop.index, 4, of_b))
            step(whole, w.mask(rest))
            for i in range(rows):
                for j, total in enumerate(sums[i]):
                    place = w.at(w.at(c, i, c_down), j)
                    builder.store(w.plus_kept(w.across(builder.load(total)), values[4], builder.load(place)), place)

        def write_rows(rows: int) -> None:
            w.for_each_count(width, _DOT_COLUMNS, lambda columns: write(rows, columns))

        w.for_each_count(height, _DOT_ROWS, write_rows)

    return types.void(a, b, c, sizes, keep, like_b), generate


@intrinsic
def _pass_on(typing: Any, arguments: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointers = [builder.bitcast(value, cgutils.voidptr_t) for value in cgutils.unpack_tuple(builder, values[0])]
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "mwdask_blas_dgemm"), pointers)

    return types.void(arguments), generate


@intrinsic
def _address(typing: Any, pointer: Any) -> Any:
    return types.int64(pointer), lambda context, builder, signature, values: builder.ptrtoint(values[0], _INT)


@helper
def in_blocks(
    a: tuple[int, int, int],
    b: tuple[int, int],
    c: tuple[int, int],
    sizes: tuple[int, int, int],
    plain_b: bool,
    keep: float,
    like_b: float,
    b_bytes: int,
) -> None:
    """``c = a @ b + keep * c``, or with `b` transposed. A matrix is its address and its steps, in numbers.

    `sizes` are the rows and columns of `c`, and the inner dimension. The numbers of `b` have the type of `like_b`, and
    take `b_bytes` each. The others are float64.
    """
    (a_start, a_down, a_across), (b_start, b_down), (c_start, c_down) = a, b, c
    rows, columns, inner = sizes
    blocks = -(-rows // (_ROWS if plain_b else _DOT_ROWS))
    least, taller, j = rows // max(blocks, 1), rows % max(blocks, 1), 0
    while j < columns:
        width, i = min(columns - j, (8 if columns - j >= 8 else 4) if plain_b else _DOT_COLUMNS), 0
        for block in range(blocks):
            height = least + (block < taller)
            near, target = a_start + 8 * i * a_down, (c_start + 8 * (i * c_down + j), c_down)
            if plain_b:
                far = (b_start + b_bytes * j, b_down)
                _scaled_rows((near, a_down, a_across), far, target, (height, width, inner), keep, like_b)
            else:
                ahead = b_start + b_bytes * (j + _DOT_COLUMNS + block % _DOT_COLUMNS) * b_down
                far_rows = (b_start + b_bytes * j * b_down, b_down, ahead)
                _dots((near, a_down), far_rows, target, (height, width, inner), keep, like_b)
            i += height
        j += width


def _dgemm(
    letter_b: Any,
    letter_a: Any,
    n: Any,
    m: Any,
    k: Any,
    one: Any,
    b_data: Any,
    b_step: Any,
    a_data: Any,
    a_step: Any,
    keep: Any,
    c_data: Any,
    c_step: Any,
) -> None:
    """Fortran's column-major ``c = b a`` is the row-major ``c = a b``."""
    rows, columns, inner, plain_a, plain_b = m[0], n[0], k[0], letter_a[0] == _N, letter_b[0] == _N
    if not (plain_a or plain_b) or min(rows, columns, inner) > _THIN or rows * columns * inner > _MOST:
        _pass_on((letter_b, letter_a, n, m, k, one, b_data, b_step, a_data, a_step, keep, c_data, c_step))
        return
    a = (_address(a_data), a_step[0], 1) if plain_a else (_address(a_data), 1, a_step[0])
    b, c = (_address(b_data), b_step[0]), (_address(c_data), c_step[0])
    in_blocks(a, b, c, (rows, columns, inner), plain_b, keep[0], 0.0, 8)


def dgemm(blas_address: int) -> Any:
    """The compiled routine, which has an ``address`` for as long as it lives. It leaves large products to BLAS."""
    binding.add_symbol("mwdask_blas_dgemm", blas_address)
    letter, count, reals = (types.CPointer(kind) for kind in (types.uint8, types.int64, types.float64))
    arguments = letter, letter, count, count, count, reals, reals, count, reals, count, reals, reals, count
    return callback(_dgemm, types.void(*arguments))
