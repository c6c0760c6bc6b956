"""All that a program can rely on. Run in a checkout of a release, it prints that release's."""

import argparse
import inspect
import json

import qfisynth as qs
from qfisynth._cli.arguments import parser


def parameters(function):
    listed = inspect.signature(function).parameters.values()
    shown = (one.replace(annotation=one.empty) for one in listed if one.name[0] != "_")
    return [
        f"{'keyword' if one.kind == one.KEYWORD_ONLY else k} {one}" for k, one in enumerate(shown)
    ]


def members(name, thing):
    yield name
    if inspect.ismodule(thing):
        for member in thing.__all__:
            yield from members(f"{name}.{member}", getattr(thing, member))
    elif inspect.isfunction(thing) or inspect.ismethod(thing) or thing is qs.Errors:
        yield from (f"{name}({parameter})" for parameter in parameters(thing))
    if inspect.isclass(thing) and thing is not qs.InputError:
        fields = getattr(thing, "__dataclass_fields__", ())
        for member in {*dir(thing), *fields} - {*dir(tuple)}:
            if member[0] != "_":
                yield from members(f"{name}.{member}", getattr(thing, member, None))


def surface():
    channel, errors = qs.channels.dephasing(0.1), qs.Errors(0.01)
    choice = qs.recommend(channel, 1, errors=errors, effort=0.01)
    made = choice.frontier[-1]
    reported = [choice, choice.frontier, made, qs.evaluate(channel, made.teeth)]
    others = [made.verify(), made.estimate(made.simulate()), made.optimum, made.optimum.strategy]
    others += [qs.bounds(channel, 1), qs.sequence([channel, qs.channels.dephasing(0.2)])]
    yield from members("qs", qs)
    for result in *reported, *others:
        yield from members(type(result).__name__, type(result))
    for result in reported:
        yield from (f"{type(result).__name__}.report()[{key}]" for key in result.report())
    [commands] = (one for one in parser()._actions if isinstance(one, argparse._SubParsersAction))
    for name, command in commands.choices.items():
        for action in command._actions:
            yield from (
                f"qfisynth {name} {flag}" for flag in action.option_strings or [action.dest]
            )


if __name__ == "__main__":
    print(json.dumps(sorted(set(surface())), indent=0))
