"""Vth and the currents by which a library's device is judged: the biases to simulate, and how to read them."""

import numpy as np

from mosverify.qa.grid import biases
from mosverify.quantities.merit import LINEAR_VDS, model_thresholds, threshold_gates
from mosverify.transistor import Array

_AFTER_THE_SWEEP = 3  # biases


def on_drains(vdd: float) -> list[float]:
    """The Vds of Idlin, Idmid and Idsat, which are all at Vgs = Vdd."""
    return [LINEAR_VDS, vdd / 2, vdd]


def figure_biases(vdd: float, vsb: float = 0.0) -> Array:
    """A linear gate sweep for Vth, which ends at Idlin. Then the biases of Idmid, Idsat and Ioff."""
    linear, *saturated = on_drains(vdd)
    sweep = biases(vg=threshold_gates(vdd), vd=linear, vb=-vsb)
    return np.vstack([sweep, biases(vg=vdd, vd=saturated, vb=-vsb), biases(vd=vdd, vb=-vsb)])


def linear_sweep(drain: Array, source: Array, volts: Array) -> tuple[Array, Array]:
    """Vgs and the channel's current in the gate sweep. The arguments are those of `figures_of`."""
    # Gate and junction leakage flow into drain and source alike, so they leave this difference.
    return volts[:-_AFTER_THE_SWEEP, 1], (drain - source)[..., :-_AFTER_THE_SWEEP] / 2


def figures_of(drain: Array, source: Array, volts: Array) -> dict[str, Array]:
    """From the currents into drain and source at the `figure_biases` in `volts`, which run along their last axis."""
    idlin, idmid, idsat, ioff = np.moveaxis(drain[..., -1 - _AFTER_THE_SWEEP :], -1, 0)
    vth = model_thresholds(*linear_sweep(drain, source, volts))
    return {"Vth": vth, "Idlin": idlin, "Idmid": idmid, "Idsat": idsat, "Ioff": ioff}
