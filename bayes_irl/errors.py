"""The error and the warnings that users are meant to see."""

import itertools
import math
import numbers
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager


class InputError(ValueError):
    """A file, table or argument cannot be used. The message gives the cause and the remedy."""


class FitWarning(UserWarning):
    """A fit finished, but some of its numbers should not be taken at face value."""


class DataWarning(UserWarning):
    """The data were read, but look wrong."""


@contextmanager
def numerical_failures() -> Iterator[None]:
    """Data on which the arithmetic breaks down are refused like any other input."""
    try:
        yield
    except (ValueError, ArithmeticError) as error:
        words = ("LinAlgError", "infs or NaNs")
        is_numerical = any(word in f"{type(error).__name__} {error}" for word in words)
        if not (is_numerical or isinstance(error, ArithmeticError)):
            raise
        raise InputError(
            f"The arithmetic broke down on these data ({error}). That happens when usage hardly "
            "varies, or spans many orders of magnitude. Check for faulty meters and mixed units, "
            "and leave those customers out."
        ) from error


def require_number(
    name: str, value: object, *, least: float = -math.inf, infinite: bool = False
) -> float:
    """Return `value` as a float, or refuse it."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or math.isnan(value):
        raise InputError(f"{name} must be a number, not {value!r}.")
    number = float(value)
    if number < least:
        raise InputError(f"{name} must be at least {least:g}, not {number:g}.")
    if math.isinf(number) and not infinite:
        raise InputError(f"{name} must be finite, not {number:g}.")
    return number


def require_count(name: str, value: object, *, least: int = 1, most: float = math.inf) -> int:
    """Return `value` as an int, or refuse it."""
    number = require_number(name, value, least=least)
    if not number.is_integer():
        raise InputError(f"{name} must be a whole number, not {number:g}.")
    if number > most:
        raise InputError(f"{name} must be at most {most:,.0f}, not {number:,.0f}.")
    return int(number)


def require_share(name: str, value: object) -> None:
    if not 0 < require_number(name, value) < 1:
        raise InputError(f"{name} must lie between 0 and 1, such as 0.9; got {value}.")


def require_known(what: str, name: object, known: Collection[str]) -> None:
    if name not in known:
        some = ", ".join(map(repr, itertools.islice(known, 5)))
        if len(known) > 5:
            some += ", …"
        raise InputError(f"This fit has no {what} {name!r}. It has {some}.")


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}; got {value!r}.")


def listed(names: Sequence[str], most: int = 20) -> str:
    """The first `most` names with commas, and a count of the rest."""
    shown = ", ".join(names[:most])
    if len(names) > most:
        return f"{shown} and {len(names) - most:,} more"
    return shown
