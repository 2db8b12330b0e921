"""How the package compiles its loops."""

import gc
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compiles at the first call, keeps the machine code on disk, and lets other threads run meanwhile.

    Division by zero gives inf or NaN, as in numpy.
    """
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
        "_nrt": False,  # no kernel makes an array, and counting references is a quarter of the compiling
        "fastmath": {"reassoc", "contract"},  # lets sums use vector instructions, and keeps NaN's meaning
    }
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # a read-only install and no home directory: compile at every start
        return cast(Function, numba.njit(**options)(function))


@kernel
def magnitude(value: complex) -> float:
    """Several times faster than `abs`, which guards against an overflow that only a wild reading could cause."""
    return math.sqrt(value.real * value.real + value.imag * value.imag)


@contextmanager
def compiling() -> Iterator[None]:
    """With the compiler started, and with no collection of garbage, since nearly all that it makes stays in use."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        magnitude(0j)
        yield
    finally:
        if collecting:
            gc.enable()
