"""The `bayes-irl` command. Nothing heavy is imported until the arguments have been parsed."""

import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from contextlib import redirect_stderr, redirect_stdout
from typing import Any, TextIO, cast

from bayes_irl import caches
from bayes_irl.cli.arguments import parser
from bayes_irl.cli.options import with_ranges_attached
from bayes_irl.errors import DataWarning, FitWarning, InputError, numerical_failures


class _Tolerant:
    """A stream whose reader may leave, as `head` does. The files must still be written."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        self._attempt(self._stream.write, text)
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _attempt(self, action: Callable[..., object], *arguments: str) -> None:
        try:
            action(*arguments)
        except BrokenPipeError:
            with open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(with_ranges_attached(sys.argv[1:] if argv is None else argv))
    if hasattr(sys.stdout, "reconfigure"):  # users' names may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    stdout, stderr = (stream and _Tolerant(stream) for stream in (sys.stdout, sys.stderr))
    with redirect_stdout(cast(TextIO, stdout)), redirect_stderr(cast(TextIO, stderr)):
        return _run(arguments)


def _run(arguments: Namespace) -> int:
    try:
        caches.provide()
        from bayes_irl.cli import commands, demo, fitting, line_ups

        module = {"demo": demo, "fit": fitting, "report": fitting}.get(arguments.command, commands)
        name = arguments.command.replace("-", "_")
        command = getattr(module, name, None) or getattr(line_ups, name)
        with warnings.catch_warnings(), numerical_failures():
            for kind in (DataWarning, FitWarning):  # they are printed with the results
                warnings.simplefilter("ignore", kind)
            command(arguments)
    except InputError as error:
        print(f"bayes-irl: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print("bayes-irl: out of memory. Use fewer customers, days or draws.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("bayes-irl: interrupted. No file was left half written.", file=sys.stderr)
        return 130
    return 0
