"""This says where a picture may be saved."""

from optimize.errors import InputError
from qfisynth._files.atomic import require_writable
from qfisynth._files.text import PathLike, as_path

_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "eps")


def picture_format(path: PathLike) -> str:
    file = as_path(path)
    if (suffix := file.suffix[1:].lower()) not in _FORMATS:
        raise InputError(f"{file.name} must end in one of .{', .'.join(_FORMATS)}")
    require_writable(file.parent)
    return suffix
