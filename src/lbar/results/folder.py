"""Protect the analyst's files and the last good results while a run works in a results folder.

lbar lists the files that it makes in `provenance/.made`, and overwrites or removes no others.
Snakemake deletes a job's outputs, whole folders included, before the job runs and if it fails. So a
run first backs up those outputs as hard links under `.kept`. When the run ends, it restores each
one that was not made again.
"""

import contextlib
import filecmp
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from lbar.core import files
from lbar.errors import InputError
from lbar.results.layout import FIGURES, Layout

KEPT = ".kept"
_SYSTEM_FILES = {".DS_Store", "Thumbs.db", "desktop.ini", ".gitkeep", ".gitignore"}
_SNAKEMAKE_STAMP = ".snakemake_timestamp"
_STALE = """\
These results are STALE. A run has started here and has not finished: it is still working, or it
failed or was stopped. Some files are from before it, and may not agree with the rest, the config or
the data. Use none of them until `lbar run` has succeeded, which removes this file.
"""


def _link(source: str | Path, target: str | Path) -> None:
    """Make `target` a hard link to `source`, or a copy if the file system cannot link them."""
    try:
        os.link(source, target, follow_symlinks=False)
    except (OSError, NotImplementedError):
        shutil.copy2(source, target, follow_symlinks=False)


class ResultsFolder:
    """Tracks which files in a results folder are lbar's, and backs up and restores outputs."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.root = layout.root
        self._list_of_made = layout.manifest.with_name(".made")
        # The backups: lbar's files are under .kept/own, and the analyst's are under .kept/theirs.
        self._kept = self.root / KEPT

    def _name(self, path: Path) -> str:
        return path.relative_to(self.root).as_posix()

    def _made_by_lbar(self) -> set[str]:
        """Return the paths of the files that lbar made, relative to the results folder.

        They come from `.made`. If that hidden file was lost, as when the folder was copied, they
        come from the manifest and the jobs' records.
        """
        if self._list_of_made.is_file():
            return {*self._list_of_made.read_text("utf-8", errors="replace").splitlines()}
        names = set()
        for path in (self.layout.manifest, *self.layout.records.glob("*.json")):
            with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
                record = files.read_json(path)
                for step in record["steps"] if path == self.layout.manifest else [record]:
                    names |= {*step["writes"], self._name(path)}
        return names

    def _foreign_files(self) -> Iterator[Path]:
        """Yield the files in this folder and below, skipping any folder that lbar has used."""
        if not self.root.is_dir() or self._list_of_made.is_file() or self._made_by_lbar():
            return
        for path in sorted(self.root.iterdir()):
            if _is_real_folder(path):
                yield from ResultsFolder(Layout(path))._foreign_files()
            elif path.name not in _SYSTEM_FILES:
                yield path

    def require_unused_or_lbars(self) -> None:
        """Refuse the folder unless it is lbar's, is empty, or holds only other runs' folders."""
        if path := next(self._foreign_files(), None):
            raise InputError(
                f"results: the folder {self.root} holds {self._name(path)}, which lbar did not"
                " make, and nothing was changed. Name a new or empty folder."
            )

    def claim(self, paths: Iterable[Path]) -> None:
        """Record in `.made` that these paths are lbar's.

        The file is only ever appended to, because several jobs may call this at the same time.
        """
        unlisted = [] if self._list_of_made.is_file() else sorted(self._made_by_lbar())
        self._list_of_made.parent.mkdir(parents=True, exist_ok=True)
        with self._list_of_made.open("a", encoding="utf-8", newline="\n") as stream:
            stream.write("".join(f"{name}\n" for name in (*unlisted, *map(self._name, paths))))

    def prepare(self, outputs: Iterable[Path]) -> None:
        """Claim a run's outputs, or raise InputError if one would overwrite an analyst's file."""
        made = self._made_by_lbar()
        new = [path for path in outputs if self._name(path) not in made]
        in_the_way = [
            f"{path} is not lbar's, and would be overwritten. Move it."
            for path in new
            if path.is_file()
        ]
        # Without `.made` or a manifest, these files may be lbar's own, from an unfinished run.
        if in_the_way and (self._list_of_made.is_file() or self.layout.manifest.is_file()):
            raise InputError(*in_the_way)
        self.claim(new)

    def keep(self, outputs: Iterable[Path]) -> None:
        """Back up these outputs under `.kept`, with any analyst's files in an output folder."""
        made = self._made_by_lbar()
        for output in filter(Path.exists, outputs):
            for path in sorted(output.iterdir()) if output.is_dir() else [output]:
                is_lbars = self._name(path) in made or path.name == _SNAKEMAKE_STAMP
                link = self._kept / ("own" if is_lbars else "theirs") / self._name(path)
                link.parent.mkdir(parents=True, exist_ok=True)
                if _is_real_folder(path):
                    shutil.copytree(path, link, symlinks=True, copy_function=_link)
                else:
                    link.unlink(missing_ok=True)
                    _link(path, link)

    def put_back(self) -> None:
        """Restore each backed-up file that has not been made again, and delete `.kept`."""
        for owner in ("own", "theirs"):
            if (self._kept / owner).is_dir():
                _restore(self._kept / owner, self.root, is_lbars=owner == "own")
        shutil.rmtree(self._kept, ignore_errors=True)

    def mark_stale(self) -> None:
        """Write STALE.txt, which warns that a run has started and not finished."""
        files.write_text(self.layout.stale, _STALE)


def _is_real_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()


def _restore(kept: Path, place: Path, *, is_lbars: bool) -> None:
    """Move the backup `kept` to `place` if nothing is there, merging folders file by file."""
    if not os.path.lexists(place):
        kept.replace(place)
    elif _is_real_folder(kept):
        # If the figures were drawn again, restore none of lbar's old ones: some may be obsolete.
        if not (is_lbars and place.name == FIGURES):
            for path in list(kept.iterdir()):
                _restore(path, place / path.name, is_lbars=is_lbars)
    elif not is_lbars and not kept.is_symlink() and not filecmp.cmp(kept, place):
        # lbar has now written a file with the name of the analyst's, so rename the analyst's.
        _restore(kept, place.with_stem(f"{place.stem} (yours)"), is_lbars=False)
