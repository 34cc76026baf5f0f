"""Writing that never leaves half a file, and errors that name the file."""

import errno
import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rck_alloc.errors import InputError

# What Windows and some network drives answer when they are asked to sync a folder.
_CANNOT_SYNC_FOLDERS = {errno.EACCES, errno.EBADF, errno.EINVAL, errno.ENOSYS, errno.ENOTSUP}


@contextmanager
def reading_from(path: Path) -> Iterator[None]:
    """Turn a failure to read into an InputError, which never says that the file is absent."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"Cannot read {error.filename or path}: {error.strerror or error}. Check its "
            "permissions and its drive, close any program that has it open, and try again."
        ) from None


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn a failure to write into an InputError."""
    try:
        yield
    except OSError as error:
        raise InputError(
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


def make_folder(folder: Path) -> None:
    """Make the folder and any missing parents, so that they outlast a loss of power."""
    if mode_of(folder) is None:
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        sync_folder(folder.parent)


def set_mode(path: Path, mode: int) -> None:
    """Set the permission bits, on a drive that has any."""
    try:
        path.chmod(mode)
    except OSError as error:
        if error.errno not in (errno.EPERM, errno.ENOSYS, errno.ENOTSUP):
            raise


def write_atomically(
    path: str | os.PathLike[str], content: str | bytes, new_mode: int | None = None
) -> Path:
    """Replace `path` with `content` in one step, and return once that is on the disk.

    A file that is replaced keeps its permissions. A new one gets `new_mode`, if that is given.
    """
    target = Path(path)
    draft = target.parent / f".{target.name}.{uuid.uuid4().hex[:8]}.tmp"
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
        os.fsync(file.fileno())


def sync_folder(folder: Path) -> None:
    """Put the folder's list of names on the disk. Syncing a file does not do that."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        if error.errno not in _CANNOT_SYNC_FOLDERS:
            raise
