"""A hint to the processor. A national network's rows outgrow its cache, and the log says which come next."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

CACHE_LINE = 64  # bytes


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(_context: Any, rows: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, number = cgutils.voidptr_t, cgutils.int32_t
        hint = builder.module.declare_intrinsic(
            "llvm.prefetch",
            [pointer],
            cgutils.ir.FunctionType(cgutils.ir.VoidType(), [pointer, number, number, number]),
        )
        data = context.make_array(rows)(context, builder, arguments[0]).data
        start = builder.bitcast(builder.gep(data, [arguments[1]]), pointer)
        reach = rows.dtype.size + CACHE_LINE - 1 if isinstance(rows.dtype, types.Record) else 1
        for offset in range(0, reach, CACHE_LINE):
            # For writing, to be kept in every level of the data cache.
            builder.call(hint, [cgutils.pointer_add(builder, start, offset), number(1), number(3), number(1)])

    return types.void(rows, row), generate
