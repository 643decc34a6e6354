"""The tables at a URL."""

import tempfile
from dataclasses import replace
from pathlib import Path

from bayes_irl.errors import InputError
from bayes_irl.locations import Url, files_under
from bayes_irl.reading.files import delta, folders
from bayes_irl.reading.files.folders import File, Listing
from bayes_irl.reading.files.table import Table


def is_folder(url: Url) -> bool:
    """A web server's page of links is not taken for one."""
    with url.opened() as (store, path):
        return not url.is_web and bool(store.isdir(path))


def files_in(url: Url) -> Listing:
    """As for a local folder, whose rules are applied to an outline: empty files, and any log."""
    top, below = url, Path()
    while "=" in top.name:  # one partition of a table, whose log is further up
        top, below = top.parent, top.name / below
    with tempfile.TemporaryDirectory(prefix="bayes-irl-") as scratch:
        outline = Path(scratch, top.name).resolve()
        _outline(url, outline / below)
        if top != url and is_folder(top / delta.LOG):
            _outline(top / delta.LOG, outline / delta.LOG)
        try:
            files, notes = folders.files_in(outline / below)
        except InputError as error:
            raise InputError(str(error).replace(str(outline), str(top))) from None
    names = (Path(file.path).relative_to(outline).as_posix() for file in files)
    return Listing([File(top / n, file.keys) for n, file in zip(names, files, strict=True)], notes)


def _outline(url: Url, folder: Path) -> None:
    with url.opened() as (store, path):
        for name in files_under(store, path):
            copy = folder / name
            copy.parent.mkdir(parents=True, exist_ok=True)
            if copy.parent.name == delta.LOG:
                store.get_file(f"{path.rstrip('/')}/{name}", str(copy))
            else:
                copy.touch()


def renamed(table: Table, copy: Path, url: Url) -> Table:
    """A table read from a local copy, as if from the URL."""

    def said(text: str) -> str:
        return text.replace(str(copy), str(url)).replace(copy.name, url.name)

    origin = replace(table.origin, places=tuple(map(said, table.origin.places)))
    return replace(table, name=said(table.name), origin=origin, notes=(*map(said, table.notes),))
