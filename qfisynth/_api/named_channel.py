"""A text names a channel: a file, or a built-in with settings, as in `dephasing:p=0.1,t=2`."""

import inspect
import math
import os
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from optimize.channel import Dynamics
from optimize.channel.sequence import sequence
from optimize.errors import InputError, one_of
from qfisynth import channels
from qfisynth._files.channel import ChannelFile
from qfisynth._files.numbers import parse_flag, parse_real

BUILT_INS: dict[str, Callable[..., Dynamics]] = {
    name: getattr(channels, name) for name in channels.__all__ if not name.startswith("from_")
}


Source = str | ChannelFile | tuple["Source", ...]  # several make a sequence


def is_file(text: str) -> bool:
    head = text.partition(":")[0].strip()
    if head.lower().replace("-", "_") in BUILT_INS:
        return False
    return os.path.exists(text) or bool(re.search(r"[./\\]", head)) or len(head) == 1


def setting_value(name: str, text: str) -> Any:
    if name == "estimate":
        return text.strip()
    if name == "noise_first":
        return parse_flag(name, text)
    if name in ("t1", "t2") and text.strip().lower() in ("inf", "infinity"):
        return math.inf
    number = parse_real(name, text)
    return (
        int(number)
        if name in ("seed", "rank", "dimension", "levels") and number % 1 == 0
        else number
    )


def setting_names(source: Source) -> list[str]:
    """List what can be set on the channel."""
    if isinstance(source, tuple):
        return list(dict.fromkeys(name for entry in source for name in setting_names(entry)))
    if isinstance(source, ChannelFile):
        return ["phi", "t"]
    return list(inspect.signature(_split(source)[0]).parameters)


def _split(text: str) -> tuple[Callable[..., Dynamics], str]:
    name, _, rest = text.partition(":")
    return BUILT_INS[one_of("channel", name.replace("-", "_"), BUILT_INS)], rest


def given_settings(text: str, varied: Mapping[str, Any]) -> dict[str, Any]:
    """Return the text's own settings of a built-in, overridden by the varied ones."""
    build, rest = _split(text)
    parameters, settings = inspect.signature(build).parameters, {}
    for item in filter(str.strip, rest.split(",")):
        key, equals, value = item.partition("=")
        if not equals:
            raise InputError(f"the setting {item.strip()!r} must look like name=0.5")
        key = one_of(f"setting of {build.__name__}", key, parameters)
        if key in settings:
            raise InputError(f"the setting {key} is given twice")
        settings[key] = setting_value(key, value)
    settings.update(varied)
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in settings:
            raise InputError(f"{build.__name__} needs {name}, as in {build.__name__}:{name}=0.5")
    return settings


def source_named(text: str, **options: Any) -> str | ChannelFile:
    """A file, read with these options, or the text as it is if it names a built-in."""
    if is_file(text):
        return ChannelFile.read(text, **options)
    if any(options.values()):
        raise InputError("--project and --choi-order are for a channel in a file")
    return text


def sources_named(texts: Sequence[str], **options: Any) -> Source:
    """The options are for the files among them."""
    if len(texts) == 1:
        return source_named(texts[0], **options)
    files = any(map(is_file, texts))
    return tuple(
        source_named(text, **(options if is_file(text) or not files else {})) for text in texts
    )


def channel_of(source: Source, **varied: Any) -> Dynamics:
    """In a sequence, a setting is varied in each entry that has it."""
    if isinstance(source, tuple):
        return sequence(
            channel_of(entry, **{k: v for k, v in varied.items() if k in setting_names(entry)})
            for entry in source
        )
    if isinstance(source, ChannelFile):
        return source(**varied)
    return _split(source)[0](**given_settings(source, varied))
