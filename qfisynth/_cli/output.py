"""Every command shows its result in the same way, and passes on only the flags that were given."""

import json
import os
from argparse import Namespace
from typing import Any

from optimize.errors import InputError
from qfisynth._files.pictures import picture_format


def show(args: Namespace, data: Any, text: object) -> None:
    print(json.dumps(data, indent=2, default=lambda array: array.tolist()) if args.json else text)


def given(args: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def require_free_picture(args: Namespace) -> None:
    if args.plot and picture_format(args.plot) and os.path.exists(args.plot) and not args.force:
        raise InputError(f"{args.plot} exists; choose another name, or pass --force")
