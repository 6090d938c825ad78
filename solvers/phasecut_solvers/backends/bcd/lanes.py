"""Two operations on eight numbers at once, for compiled kernels.

The compiler will not vectorise loops as short as a thin factor's rows, so these say it outright.
They are portable: LLVM maps eight lanes onto whatever registers the processor has.

`_plain_blend` and `_plain_dot` state the operations in Python. `_vector_blend` and `_vector_dot`
are the same as Numba *intrinsics*. Such a function is given the types of the arguments, and returns
a signature and a function that writes the LLVM instructions.
"""

from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from ...numerics import Array
from ...support import LANES

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
# A vector may start at any float64, so its address is a multiple of only this many bytes.
_ALIGNMENT = 8
# LLVM may fuse a product with a sum, reorder sums, and ignore the sign of a zero.
_FAST_MATH = ("contract", "reassoc", "nsz")


def _plain_blend(a: float, x: Array, i: int, b: float, y: Array, j: int) -> None:
    """Replace eight numbers of x by a · x + b · y. They start at i and j of flat float64 arrays."""
    x[i : i + LANES] = a * x[i : i + LANES] + b * y[j : j + LANES]


def _plain_dot(x: Array, i: int, y: Array, j: int) -> float:
    """Return the dot product of eight numbers of x from i, and eight of y from j."""
    return float(x[i : i + LANES] @ y[j : j + LANES])


def _vector_pointer(context: Any, builder: Any, array_type: Any, array: Any, start: Any) -> Any:
    """Write the instructions for the address of array[start], as that of a vector."""
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [start]), _VECTOR.as_pointer())


def _broadcast(builder: Any, number: Any) -> Any:
    """Write the instructions for a vector that holds this number in every lane."""
    in_lane_zero = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    all_from_lane_zero = ir.VectorType(ir.IntType(32), LANES)(None)
    return builder.shuffle_vector(in_lane_zero, in_lane_zero, all_from_lane_zero)


def _scaled_vector(builder: Any, number: Any, pointer: Any) -> Any:
    """Write the instructions for a number times the vector at this address."""
    numbers = _broadcast(builder, number)
    return builder.fmul(numbers, builder.load(pointer, align=_ALIGNMENT), flags=_FAST_MATH)


def _vector_blend(_: Any, a: Any, x: Any, i: Any, b: Any, y: Any, j: Any) -> Any:
    """Define `_plain_blend` as an intrinsic."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        x_weight, x_array, x_start, y_weight, y_array, y_start = arguments
        x_pointer = _vector_pointer(context, builder, signature.args[1], x_array, x_start)
        y_pointer = _vector_pointer(context, builder, signature.args[4], y_array, y_start)
        x_term = _scaled_vector(builder, x_weight, x_pointer)
        y_term = _scaled_vector(builder, y_weight, y_pointer)
        total = builder.fadd(x_term, y_term, flags=_FAST_MATH)
        builder.store(total, x_pointer, align=_ALIGNMENT)

    return types.void(types.float64, x, types.intp, types.float64, y, types.intp), emit


def _vector_dot(_: Any, x: Any, i: Any, y: Any, j: Any) -> Any:
    """Define `_plain_dot` as an intrinsic."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        x_array, x_start, y_array, y_start = arguments
        x_pointer = _vector_pointer(context, builder, signature.args[0], x_array, x_start)
        x_vector = builder.load(x_pointer, align=_ALIGNMENT)
        y_pointer = _vector_pointer(context, builder, signature.args[2], y_array, y_start)
        y_vector = builder.load(y_pointer, align=_ALIGNMENT)
        products = builder.fmul(x_vector, y_vector, flags=_FAST_MATH)
        # LLVM's own function adds all lanes of a vector to a first number, here zero.
        sum_type = ir.FunctionType(ir.DoubleType(), [ir.DoubleType(), _VECTOR])
        sum_name = f"llvm.vector.reduce.fadd.v{LANES}f64"
        sum_lanes = cgutils.get_or_insert_function(builder.module, sum_type, sum_name)
        return builder.call(sum_lanes, [ir.DoubleType()(0), products], fastmath=_FAST_MATH)

    return types.float64(x, types.intp, y, types.intp), emit


# With NUMBA_DISABLE_JIT=1 the kernels run as Python, which cannot call an intrinsic.
_IS_PYTHON = getattr(config, "DISABLE_JIT", False)
blend: Any = _plain_blend if _IS_PYTHON else intrinsic(_vector_blend)
dot: Any = _plain_dot if _IS_PYTHON else intrinsic(_vector_dot)
