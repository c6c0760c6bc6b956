"""The entry point: results to standard output, progress and notes to standard error."""

import logging
import os
import sys
from collections.abc import Sequence

from optimize.errors import InputError
from qfisynth._cli.arguments import parser


def main(argv: Sequence[str] | None = None) -> int:
    log, handler = logging.getLogger("qfisynth"), logging.StreamHandler(sys.stderr)
    level = log.level
    log.addHandler(handler)
    try:
        args = parser().parse_args(argv)
        log.setLevel(logging.WARNING if args.quiet else logging.INFO)
        from qfisynth._cli import commands  # after parsing, so that --help is instant

        status: int = getattr(commands, args.command)(args)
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
