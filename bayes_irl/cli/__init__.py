"""The `bayes-irl` command. Nothing heavy is imported until the arguments have been parsed."""

import os
import sys
import warnings
from collections.abc import Sequence

from bayes_irl import caches
from bayes_irl.cli.arguments import parser
from bayes_irl.errors import DataWarning, FitWarning, InputError


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):  # users' names may not fit the terminal's encoding
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    try:
        caches.provide()
        from bayes_irl.cli import commands

        with warnings.catch_warnings():
            for kind in (DataWarning, FitWarning):  # they are printed with the results
                warnings.simplefilter("ignore", kind)
            getattr(commands, arguments.command)(arguments)
    except InputError as error:
        print(f"bayes-irl: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print("bayes-irl: out of memory. Use fewer customers, days or draws.", file=sys.stderr)
        return 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        print("bayes-irl: interrupted. No file was left half written.", file=sys.stderr)
        return 130
    return 0
