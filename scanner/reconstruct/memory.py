"""Two things that numba has no words for, which keep the kernels from waiting on memory."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

_CACHE_LINE_BYTES = 64
_READ, _SECOND_LEVEL, _DATA = 0, 2, 1  # LLVM's arguments


def _prefetch(typing_context: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        array = context.make_array(row)(context, builder, arguments[0])
        pointer, word = cgutils.voidptr_t, ir.IntType(32)
        start = builder.bitcast(array.data, pointer)
        hint = builder.module.declare_intrinsic(
            "llvm.prefetch", [pointer], ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        )
        size = builder.mul(array.nitems, array.itemsize)
        with cgutils.for_range_slice(builder, size.type(0), size, size.type(_CACHE_LINE_BYTES)) as (
            offset,
            _,
        ):
            builder.call(hint, [builder.gep(start, [offset]), word(_READ), word(_SECOND_LEVEL), word(_DATA)])

    return types.void(row), generate


def _stream(typing_context: Any, source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        given, wanted = (
            context.make_array(t)(context, builder, a) for t, a in zip((source, target), arguments, strict=True)
        )
        read, write = (builder.bitcast(array.data, cgutils.voidptr_t) for array in (given, wanted))
        size = builder.mul(wanted.nitems, wanted.itemsize)
        line = size.type(_CACHE_LINE_BYTES)
        head = builder.urem(builder.neg(builder.ptrtoint(write, size.type)), line)
        head = builder.select(builder.icmp_unsigned("<", head, size), head, size)
        tail = builder.sub(size, builder.urem(builder.sub(size, head), line))
        vector = ir.VectorType(ir.IntType(64), _CACHE_LINE_BYTES // 8).as_pointer()
        past_the_cache = builder.module.add_metadata([ir.IntType(32)(1)])
        cgutils.raw_memcpy(builder, write, read, head, 1)
        with cgutils.for_range_slice(builder, head, tail, line) as (offset, _):
            value = builder.load(builder.bitcast(builder.gep(read, [offset]), vector), align=1)
            store = builder.store(value, builder.bitcast(builder.gep(write, [offset]), vector), align=_CACHE_LINE_BYTES)
            store.set_metadata("nontemporal", past_the_cache)
        cgutils.raw_memcpy(builder, builder.gep(write, [tail]), builder.gep(read, [tail]), builder.sub(size, tail), 1)

    return types.void(source, target), generate


def _finish_streaming(typing_context: Any) -> Any:
    return types.void(), lambda context, builder, signature, arguments: builder.fence("seq_cst") and None


# For compiled code only, on contiguous arrays.
prefetch: Any = intrinsic(_prefetch)  # (row): start to load it. Many frames are too many streams to foresee
stream: Any = intrinsic(_stream)  # (source, target): copy without first reading the target into the cache
finish_streaming: Any = intrinsic(_finish_streaming)  # (): let other threads see what was streamed
