"""Write a file so that a crash leaves the old one or the new one, never half of either."""

import os
from pathlib import Path

from optimize.errors import InputError


def write_atomically(files: dict[Path, bytes]) -> None:
    """Write all files out before the first is put in place, and place them in order."""
    drafts = {path: path.with_name(f".{path.name}.{os.getpid()}.tmp") for path in files}
    try:
        for path, data in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            with drafts[path].open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        for draft in drafts.values():
            if os.path.exists(draft):
                draft.unlink()


def require_writable(directory: Path) -> None:
    """Fail before long work, and not after it."""
    existing = next(
        folder for folder in (directory, *directory.absolute().parents) if folder.exists()
    )
    if not existing.is_dir():
        raise InputError(f"cannot write to {directory}: {existing} is a file")
    if not os.access(existing, os.W_OK):
        raise InputError(f"cannot write to {directory}: permission denied")
