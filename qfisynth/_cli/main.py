"""A command sends results to standard output, and progress and notes to standard error."""

import gc
import io
import logging
import os
import sys
from collections.abc import Sequence

from optimize.errors import InputError


def command() -> int:
    """Run as a process of its own, which need not keep looking for garbage among its imports."""
    gc.set_threshold(1_000_000)
    try:
        if sys.argv[1:2] not in (["design"], ["frontier"]) or {"-h", "--help"} & set(sys.argv):
            return main()
        from synth.search.warm import helped_compiling

        with helped_compiling():
            return main()
    except KeyboardInterrupt:
        return 130
    finally:
        gc.freeze()


def main(argv: Sequence[str] | None = None) -> int:
    from qfisynth._cli.arguments import parser

    log, handler = logging.getLogger("qfisynth"), logging.StreamHandler(sys.stderr)
    level = log.level
    for stream in sys.stdout, sys.stderr:  # a console's code page may lack φ
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="backslashreplace")
    log.addHandler(handler)
    try:
        args = parser().parse_args(argv)
        log.setLevel(logging.WARNING if args.quiet else logging.INFO)
        from qfisynth._cli import commands, witness  # after parsing, so that --help is instant

        status: int = (vars(witness) | vars(commands))[args.command](args)
        sys.stdout.flush()
        return status
    except InputError as error:
        print(f"qfisynth: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("qfisynth: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
