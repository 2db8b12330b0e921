"""Sparse factorisation and selected inversion, for matrices whose values change and whose pattern does not."""

from detector.sparse.jit import kernel, magnitude
from detector.sparse.ldl import BlockMatrix
from detector.sparse.pattern import Pattern

__all__ = ["BlockMatrix", "Pattern", "kernel", "magnitude"]
