"""What in a results folder is lbar's own, and how the rest and the last good results outlive a run.

Snakemake deletes a job's outputs, whole folders included, before the job runs and if it fails.
So a run first makes a second link to each, and at its end puts back what was not replaced.
"""

from __future__ import annotations

import contextlib
import filecmp
import os
import re
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from lbar.core import files
from lbar.errors import InputError
from lbar.results.layout import FIGURES, STUDY_FOLDER, Layout

KEPT = ".kept"
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini", ".gitkeep", ".gitignore"}
_STAMP = ".snakemake_timestamp"
# By these, a folder is known that a release with no list of its files did not finish.
_LOG = re.compile(r"(compile_kernel|(ingest_source|assess_stock|simulate_batch)-.+)\.log")
_STALE = """\
These results are STALE. A run has started here and has not finished: it is still working, or it
failed or was stopped. Some files are from before it, and may not agree with the rest, the config or
the data. Use none of them until `lbar run` has succeeded, which removes this file.
"""


def _link(source: str | Path, target: str | Path) -> None:
    try:
        os.link(source, target, follow_symlinks=False)
    except (OSError, NotImplementedError):
        shutil.copy2(source, target, follow_symlinks=False)


class Folder:
    def __init__(self, layout: Layout) -> None:
        self.layout, self.root = layout, layout.root
        self._list, self._kept = layout.manifest.with_name(".made"), layout.root / KEPT

    def _name(self, path: Path) -> str:
        return path.relative_to(self.root).as_posix()

    def _recorded(self) -> Iterator[str]:
        """The files that the manifest and the jobs' records name."""
        for path in (self.layout.manifest, *self.layout.record("").parent.glob("*.json")):
            with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
                record = files.read_json(path)
                for step in record["steps"] if path == self.layout.manifest else [record]:
                    yield from (*step["writes"], self._name(path))

    def _is_own(self) -> bool:
        return (
            self._list.is_file()
            or any(self._recorded())
            or any(_LOG.fullmatch(path.name) for path in self.layout.logs.glob("*.log"))
        )

    def _made(self) -> set[str]:
        if self._list.is_file():
            return {*self._list.read_text(encoding="utf-8", errors="replace").splitlines()}
        study = (self.root / STUDY_FOLDER).rglob("*")
        return {*self._recorded(), *map(self._name, study)}

    def _strangers(self) -> Iterator[Path]:
        if self.root.is_dir() and not self._is_own():
            for path in sorted(self.root.iterdir()):
                if path.is_dir() and not path.is_symlink():
                    yield from Folder(Layout(path))._strangers()
                elif path.name not in _LITTER:
                    yield path

    def require_own(self) -> None:
        """It may also be empty, or hold only other runs' folders."""
        if path := next(self._strangers(), None):
            raise InputError(
                f"results: the folder {self.root} holds {self._name(path)}, which lbar did not"
                " make, and nothing was changed. Name a new or empty folder."
            )

    def claim(self, paths: Iterable[Path]) -> None:
        """List these as lbar's. Jobs do so at the same time, so the list is only ever added to."""
        earlier = [] if self._list.is_file() else sorted(self._made())
        self._list.parent.mkdir(parents=True, exist_ok=True)
        with self._list.open("a", encoding="utf-8", newline="\n") as stream:
            stream.write("".join(f"{name}\n" for name in (*earlier, *map(self._name, paths))))

    def prepare(self, outputs: Iterable[Path]) -> None:
        """Claim what a run will write, unless something of the analyst's is in the way."""
        made = self._made()
        new = [path for path in outputs if self._name(path) not in made]
        # With no list and no manifest, an unfinished run may have left files that nothing names.
        is_known = self._list.is_file() or self.layout.manifest.is_file()
        if is_known and (taken := [path for path in new if path.is_file()]):
            raise InputError(
                *(f"{path} is not lbar's, and would be overwritten. Move it." for path in taken)
            )
        self.claim(new)

    def keep(self, paths: Iterable[Path]) -> None:
        """In a folder of figures, lbar's own are kept apart from what the analyst put there."""
        made = self._made()
        for path in paths:
            for one in sorted(path.iterdir()) if path.is_dir() else [path] * path.exists():
                name = self._name(one)
                whose = "own" if name in made or one.name == _STAMP else "theirs"
                (twin := self._kept / whose / name).parent.mkdir(parents=True, exist_ok=True)
                if one.is_dir() and not one.is_symlink():
                    shutil.copytree(one, twin, symlinks=True, copy_function=_link)
                else:
                    twin.unlink(missing_ok=True)
                    _link(one, twin)

    def _restore(self, kept: Path, place: Path, *, is_own: bool) -> None:
        if not os.path.lexists(place):
            kept.replace(place)
        elif kept.is_dir() and not kept.is_symlink():
            # Figures that were drawn again replace the old ones as a set.
            for path in [] if is_own and place.name == FIGURES else list(kept.iterdir()):
                self._restore(path, place / path.name, is_own=is_own)
        elif not is_own and not kept.is_symlink() and not filecmp.cmp(kept, place):
            # lbar has begun to draw a figure of that name.
            self._restore(kept, place.with_stem(f"{place.stem} (yours)"), is_own=False)

    def put_back(self) -> None:
        """Whatever was kept and has not been made again."""
        for whose in ("own", "theirs"):
            if (self._kept / whose).is_dir():
                self._restore(self._kept / whose, self.root, is_own=whose == "own")
        shutil.rmtree(self._kept, ignore_errors=True)

    def mark_stale(self) -> None:
        files.write_text(self.layout.stale, _STALE)
