import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure

import qfisynth as qs


def test_plots_draw_on_the_callers_axes(seq):
    left, right = Figure().subplots(1, 2)
    table = qs.sweep("dephasing", {"p": [0.2, 0.1]}, uses=1, families="par", workers=1)
    assert qs.plot.hierarchy(table, ax=left) is left and qs.plot.circuit(seq, ax=right) is right
    assert left.lines[0].get_xydata().ravel() == pytest.approx([0.1, 0.64, 0.2, 0.36])
    assert "<table>" in table._repr_html_() and "2.1792667" in seq._repr_html_()


def test_labels_in_seconds_stay_apart():
    times = {"t": np.linspace(1e-6, 2e-5, 4)}
    table = qs.sweep("relaxation:t1=1e-4,t2=1e-4", times, uses=1, families="par", workers=1)
    figure = Figure(figsize=(5.5, 3.6), layout="constrained")
    for unit in 1, 10:  # Matplotlib's own exponent starts only below 1e-5
        axes = qs.plot.hierarchy(table, ax=figure.subplots())
        axes.set_xlim(0, 2e-5 * unit)
        figure.draw_without_rendering()
        boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
        assert all(left.x1 + 2 < right.x0 for left, right in itertools.pairwise(boxes))
        figure.clear()
