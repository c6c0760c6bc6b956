"""Channels as users bring them: about any axis, and in lab units."""

import numpy as np

import qfisynth as qs


def tilted(channel):
    basis = np.array([[0.6, 0.8j], [0.8, -0.6j]])
    noise = basis @ channel.kraus @ basis.conj().T
    return qs.Channel.from_noise(
        noise, basis @ np.diag([0.5, -0.5]) @ basis.conj().T, t=1e-6, phi=4e5
    )


TILTED = tilted(qs.channels.amplitude_damping(0.3))
