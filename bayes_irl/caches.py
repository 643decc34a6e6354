"""Somewhere for Numba, PyTensor, ArviZ and Matplotlib to cache, where home cannot be written.

Each of the first three fails without it. This runs before any of them is imported.
"""

import atexit
import functools
import os
import shutil
import stat
import sys
import tempfile
from pathlib import Path

from bayes_irl.errors import InputError


@functools.cache
def provide() -> None:
    """Point the libraries' own settings at a private temporary folder, if they need one."""
    environ, home = os.environ, os.path.expanduser("~")
    if not _is_writable(environ.get("XDG_CACHE_HOME") or os.path.join(home, ".cache")):
        folder = _private_folder()
        environ["XDG_CACHE_HOME"] = str(folder)
        if sys.platform != "linux":  # where Numba does not read that
            environ.setdefault("NUMBA_CACHE_DIR", str(folder / "numba"))
    settings = environ.get("XDG_CONFIG_HOME") or os.path.join(home, ".config")
    if "MPLCONFIGDIR" not in environ and not _is_usable(os.path.join(settings, "matplotlib")):
        environ["MPLCONFIGDIR"] = str(_private_folder() / "matplotlib")
    flags = environ.get("PYTENSOR_FLAGS", "")
    if "compiledir" not in flags + _pytensor_settings() and not _is_writable(f"{home}/.pytensor"):
        own = f"base_compiledir={_private_folder() / 'pytensor'}"
        environ["PYTENSOR_FLAGS"] = f"{flags},{own}" if flags else own


def _is_writable(folder: str) -> bool:
    """Whether it can be written, or made."""
    path = Path(folder)
    if not path.is_absolute():  # as ~ stays for a user who has no home
        return False
    nearest = next(one for one in (path, *path.parents) if os.path.exists(one))
    return nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)


def _is_usable(settings: str) -> bool:
    return os.path.isdir(settings) or _is_writable(settings)


def _pytensor_settings() -> str:
    paths = os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep)
    files = [Path(path) for path in map(os.path.expanduser, paths) if os.access(path, os.R_OK)]
    return "".join(file.read_text(errors="replace") for file in files if file.is_file())


def _private_folder() -> Path:
    """The same in each run, so that nothing is compiled twice. Caches hold code, so a folder that
    anyone else could have written to is never used."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    try:
        folder = Path(tempfile.gettempdir(), f"bayes-irl-cache-{user}")
        if not os.path.lexists(folder):
            folder.mkdir(0o700, exist_ok=True)
        about = folder.lstat()
        if stat.S_ISDIR(about.st_mode) and about.st_uid == user and not about.st_mode & 0o077:
            return folder
        folder = Path(tempfile.mkdtemp(prefix="bayes-irl-cache-"))
    except OSError:
        raise InputError(
            "Compiled code needs a folder to be kept in, and neither the home folder nor a "
            "temporary one can be written. Set TMPDIR to a writable folder."
        ) from None
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
