"""Press Ctrl-C at a chosen stage of a search."""

import itertools
import signal


def press_ctrl_c(monkeypatch, module, name, call=0):
    """Send the signal just before this call of a module's function."""
    function = getattr(module, name)
    calls = itertools.count()

    def pressed(*arguments, **options):
        if next(calls) == call:
            signal.raise_signal(signal.SIGINT)
        return function(*arguments, **options)

    monkeypatch.setattr(module, name, pressed)
