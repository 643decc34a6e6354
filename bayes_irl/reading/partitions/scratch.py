"""The scratch folder that this process and the workers share."""

import os
import secrets
import shutil
import tempfile
import uuid
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from bayes_irl.atomic import PathLike, writing
from bayes_irl.errors import InputError
from bayes_irl.locations import Url, located

_REMEDY = "Name a folder that all the machines share, with --workdir DIR (workdir= in Python)."


def private_folder(workdir: PathLike | None, made: ExitStack) -> Path:
    """A new folder under `workdir`, which goes when `made` closes."""
    parent = located(workdir or tempfile.gettempdir())
    if isinstance(parent, Url):
        raise InputError(f"Scratch files need a disk, and {parent} is a URL. {_REMEDY}")
    with writing(parent):
        parent.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="bayes-irl-", dir=parent)).resolve()
    made.callback(shutil.rmtree, folder, ignore_errors=True)
    return folder


def shared_with(client: Any, folder: Path) -> Path:
    """The private folder, or one inside it if the workers run as another user.

    That one is open to whoever knows its random name, which nobody else can list.
    """
    if not all(client.run(os.path.isdir, str(folder)).values()):
        raise InputError(f"Not every worker can see {folder.parent}. {_REMEDY}")
    if _can_exchange(client, folder):
        return folder
    inner = folder / secrets.token_hex(16)
    with writing(folder):
        inner.mkdir()
        inner.chmod(0o777)
        folder.chmod(0o711)
    if not _can_exchange(client, inner):
        raise InputError(
            f"The workers and this process cannot read each other's files in {folder.parent}. Run "
            f"them as one user, or each with a umask of 022. {_REMEDY}"
        )
    return inner


def _can_exchange(client: Any, folder: Path) -> bool:
    ours = folder / "probe"
    with writing(folder):
        ours.touch()
    theirs = list(client.run(_answer, str(ours)).values())
    can_read = all(path and os.access(path, os.R_OK) for path in theirs)
    for path in filter(None, [ours, *theirs]):
        Path(path).unlink(missing_ok=True)
    return can_read


def _answer(probe: str) -> str | None:
    """On a worker: copy the probe, and say where to."""
    try:
        return shutil.copyfile(probe, f"{probe}-{uuid.uuid4().hex}")
    except OSError:
        return None
