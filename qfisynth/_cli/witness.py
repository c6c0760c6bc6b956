"""These commands plan a witness, and judge its counts."""

import logging
from argparse import Namespace
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import qfisynth as qs
from optimize.errors import InputError
from qfisynth._cli.inputs import aim_given
from qfisynth._cli.output import given, require_free_picture, show
from qfisynth._files.text import as_path

_log = logging.getLogger("qfisynth")
_SIMULATED = "these counts are simulated, from the model of the plan"


def witness(args: Namespace) -> int:
    saved = qs.load_design(args.design)
    aim = aim_given(args, saved.channel)
    if aim.pop("process", None) is not None:
        raise InputError("a witness is for emulated uses, so it takes no --process")
    aim.pop("emulated", None)  # they always are
    test = saved.witness(**given(args, "beats", "shots"), **aim)
    if args.out:
        test.save(args.out, overwrite=args.force)
        _log.info("saved in %s", args.out)
    show(args, test.report(), test)
    return 0


def _runs(named: list[str] | None, plan: Path, stem: str) -> list[Any]:
    """Read the files that were named, or else those such as counts.json beside the plan."""
    from qfisynth._files.counts import load_runs

    folder = plan if plan.is_dir() else plan.parent
    found = (file for file in folder.glob(f"{stem}*") if file.suffix.lower() in (".json", ".csv"))
    listed = sorted(found, key=lambda file: (len(file.name), file.name))
    return [run for file in named or listed for run in load_runs(file)]


def result(args: Namespace) -> int:
    require_free_picture(args)
    if (args.counts or args.checks) and (args.simulate or args.plan[1:]):
        raise InputError("--counts and --checks are for one plan, and do not go with --simulate")
    verdicts = []
    for plan in map(as_path, args.plan):
        test = qs.load_witness(plan)
        if args.simulate:
            verdict = test.result(test.simulate())
            verdicts.append(replace(verdict, notes=(_SIMULATED, *verdict.notes)))
            continue
        if not (counts := _runs(args.counts, plan, "counts")):
            raise InputError(f"{plan} holds no counts.json or counts.csv; name files with --counts")
        checks = _runs(args.checks, plan, "checks") or None
        verdicts.append(test.result(counts, checks=checks, reverse_bits=args.reverse_bits))
    data = [{**asdict(verdict), "shown": verdict.shown} for verdict in verdicts]
    show(args, data if data[1:] else data[0], "\n\n".join(map(repr, verdicts)))
    if args.plot:
        qs.plot.witness(verdicts, path=args.plot)
    return 0
