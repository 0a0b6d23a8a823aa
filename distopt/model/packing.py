"""Values of any shape as flat real vectors: column by column, imaginary parts last."""

from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from distopt.arrays import Floats


def packed_size(expression: cp.Expression) -> int:
    return int(expression.size) * (2 if expression.is_complex() else 1)


def packed_expression(expression: cp.Expression) -> cp.Expression:
    flat = expression if expression.ndim == 1 else cp.vec(expression, order="F")
    return cp.hstack([cp.real(flat), cp.imag(flat)]) if expression.is_complex() else flat


def unpacked_expression(flat: cp.Expression, like: cp.Expression) -> cp.Expression:
    joined = flat[: like.size] + 1j * flat[like.size :] if like.is_complex() else flat
    return cp.reshape(joined, like.shape, order="F")


def broadcast(expression: cp.Expression, shape: tuple[int, ...]) -> cp.Expression:
    """cvxpy 1.9.0 ignores added zeros, and `cp.broadcast_to` needs its slower backend."""
    return expression if expression.shape == shape else cp.multiply(np.ones(shape), expression)


def dense(value: Any) -> Any:
    return value.toarray() if sp.issparse(value) else np.asarray(value)


def pack(value: Any, is_complex: bool = False) -> Floats:
    flat = dense(value).ravel(order="F")
    return np.concatenate([flat.real, flat.imag]) if is_complex else flat.real


def unpack(flat: Floats, shape: tuple[int, ...], is_complex: bool = False) -> Any:
    if is_complex:
        half = len(flat) // 2
        return (flat[:half] + 1j * flat[half:]).reshape(shape, order="F")
    return flat.reshape(shape, order="F")


def assign_all(variables: Iterable[cp.Variable], flat: Floats) -> None:
    """From values packed end to end, without cvxpy's slow and exacting validation."""
    start = 0
    for variable in variables:
        own = flat[start : (start := start + packed_size(variable))]
        variable.save_value(unpack(own, variable.shape, variable.is_complex()))
