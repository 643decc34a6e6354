"""The kernel works in double precision, whatever PyTensor is set to."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import pytensor

Arguments = ParamSpec("Arguments")
Output = TypeVar("Output")


def in_double_precision(function: Callable[Arguments, Output]) -> Callable[Arguments, Output]:
    """For a function that makes a graph. The user's own setting is back when it returns."""

    @functools.wraps(function)
    def wrapped(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Output:
        with pytensor.config.change_flags(floatX="float64"):
            return function(*arguments, **keywords)

    return wrapped
