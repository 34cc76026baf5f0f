"""Writing that never leaves half a file, and errors that name the file."""

import errno
import os
import stat
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rck_alloc.errors import InputError

# What Windows and some network drives answer when they are asked to sync a folder.
_CANNOT_SYNC_FOLDERS = {
    errno.EACCES,
    errno.EBADF,
    errno.EINVAL,
    errno.EISDIR,
    errno.ENOSYS,
    errno.ENOTSUP,
    errno.EOPNOTSUPP,
    errno.EPERM,
}


class DriveError(InputError):
    """The system failed to read or write a file. A write may have taken effect all the same."""


@contextmanager
def reading_from(path: Path) -> Iterator[None]:
    """Turn a failure to read into a DriveError, which never says that the file is absent."""
    try:
        yield
    except OSError as error:
        raise DriveError(
            f"Cannot read {error.filename or path}: {error.strerror or error}. Check its "
            "permissions and its drive, close any program that has it open, and try again."
        ) from None


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn a failure to write into a DriveError."""
    try:
        yield
    except OSError as error:
        raise DriveError(
            f"Cannot write {path}: {error.strerror or error}. Check the path, its permissions "
            "and the free space, and try again."
        ) from None


def mode_of(path: Path) -> int | None:
    """Return the permission bits, or None if there is no such file. Other failures are raised."""
    try:
        return stat.S_IMODE(path.stat().st_mode)
    except (FileNotFoundError, NotADirectoryError):
        return None


def exists(path: Path) -> bool:
    """Return whether the path exists. Raises InputError if that cannot be found out."""
    with reading_from(path):
        return mode_of(path) is not None


def _missing_folders(folder: Path) -> list[Path]:
    """Return the folder and its parents, outermost first, as far as they have yet to be made."""
    missing: list[Path] = []
    for each in (folder, *folder.parents):
        if mode_of(each) is not None:
            return missing
        missing.insert(0, each)
    raise FileNotFoundError(errno.ENOENT, f"there is no drive {missing[0]}")


def check_drive(folder: Path) -> None:
    """Raise InputError if the folder's drive is missing, before any work is done for it."""
    with writing_to(folder):
        _missing_folders(folder)


def make_folder(folder: Path) -> None:
    """Make the folder and any missing parents, so that they outlast a loss of power."""
    for each in _missing_folders(folder):
        each.mkdir(exist_ok=True)
        sync_folder(each.parent)


def set_mode(path: Path, mode: int) -> None:
    """Set the permission bits, on a drive that has any."""
    try:
        path.chmod(mode)
    except OSError as error:
        if error.errno not in (errno.EPERM, errno.ENOSYS, errno.ENOTSUP):
            raise


def draft_of(path: Path) -> Path:
    """Return a new hidden name beside the path, for what will take its place."""
    return path.parent / f".{path.name}.{uuid.uuid4().hex[:8]}.tmp"


def write_atomically(
    path: str | os.PathLike[str], content: str | bytes, new_mode: int | None = None
) -> Path:
    """Replace `path` with `content` in one step, and return once that is on the disk.

    A file that is replaced keeps its permissions. A new one gets `new_mode`, if that is given.
    """
    target = Path(path)
    draft = draft_of(target)
    with writing_to(target):
        make_folder(target.parent)
        old_mode = mode_of(target)
        try:
            _write_new(draft, content, new_mode if old_mode is None else old_mode)
            draft.replace(target)
        except BaseException:
            with suppress(OSError):
                draft.unlink()
            raise
        sync_folder(target.parent)
    return target


def _write_new(path: Path, content: str | bytes, mode: int | None) -> None:
    def create(name: str, flags: int) -> int:
        return os.open(name, flags, 0o666 if mode is None else mode)

    with open(path, "xb", opener=create) as file:
        if mode is not None:
            set_mode(path, mode)  # The umask may have taken bits away.
        file.write(content.encode() if isinstance(content, str) else content)
        file.flush()
        _sync(file.fileno())


def _sync(descriptor: int) -> None:
    """Put a file on the disk. On macOS, `fsync` gets it no further than the drive's own cache."""
    os.fsync(descriptor)
    if sys.platform == "darwin":
        import fcntl

        with suppress(OSError):  # Some network drives lack it, and then `fsync` is all there is.
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


def sync_folder(folder: Path) -> None:
    """Put the folder's list of names on the disk. Syncing a file does not do that."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            _sync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC_FOLDERS:
            raise
