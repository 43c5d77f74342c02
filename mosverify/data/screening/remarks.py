"""What a user should know of the devices that were kept. A warning also goes into the verdict."""

from collections.abc import Sequence

import numpy as np

from mosverify.data.screening import bad_devices, bad_points
from mosverify.data.screening.specimen import Specimen
from mosverify.errors import listed
from mosverify.transistor import sign
from mosverify.verdict import Check

_LARGE_SHIFT = 0.02  # of the supply
_MANY_POINTS = 0.1  # of those that are used


def notes(kept: Sequence[Specimen], vdd: float) -> list[str]:
    texts = []
    if any(curve.way_back.any() for s in kept for curve in s.sweeps.curves):
        texts.append('Of a double sweep only the forward sweep is used. For the other, pass --leave-out "forward".')
    if shifted := [s for s in kept if 0 < abs(s.hysteresis) <= _LARGE_SHIFT * vdd]:
        texts.append(_hysteresis(shifted))
    if noisy := _noisy_sweeps(kept):
        texts.append(f"Left out, as the current jumps about with hum or a loose probe: {listed(noisy, 5, '; ')}.")
    if names := [s.label for s in kept if s.points_left_out[bad_points.AMBIPOLAR]]:
        texts.append(f"Ambipolar, so used only from the minimum of the current on: {listed(names, 3)}.")
    if names := [s.label for s in kept if bad_devices.has_contact_barrier(s.sweeps, s.usable)]:
        texts.append(
            f"The output curves of {listed(names, 3)} start S-shaped, as with a Schottky barrier at a contact. "
            "The models have ohmic contacts, so expect an error at small Vds."
        )
    if names := [s.label for s in kept if not s.device.has_bulk and s.device.terminals == 4]:
        texts.append(
            f"No file names a bulk for {listed(names, 3)}, and no diode conducts where the drain is reversed. So three "
            "terminals are assumed. With --terminals 3, the card has only those pins."
        )
    return texts


def warnings(kept: Sequence[Specimen], vdd: float) -> list[Check]:
    checks = []
    if shifted := [s for s in kept if abs(s.hysteresis) > _LARGE_SHIFT * vdd]:
        text = f"{_hysteresis(shifted)} A card has no memory, so it shows the forward sweep only."
        judged = int(np.isfinite([s.hysteresis for s in kept]).sum())
        checks.append(Check("Hysteresis", False, text, judged, len(kept), "devices", required=False))
    lost = sum(s.points_left_out[bad_points.NOISY] for s in kept)
    if lost > _MANY_POINTS * sum(int(s.usable.sum()) for s in kept):
        total = sum(len(s.sweeps.curves) for s in kept)
        text = f"{lost} points were left out for hum or a loose probe. Measure again: "
        text += f"{listed(_noisy_sweeps(kept), 3, '; ')}."
        checks.append(Check("Steady sweeps", False, text, total, total, "sweeps", required=False))
    return checks


def _noisy_sweeps(kept: Sequence[Specimen]) -> list[str]:
    with_some = (s for s in kept if s.points_left_out[bad_points.NOISY])
    return [curve.label for s in with_some for curve, _ in bad_points.noisy_sweeps(s.sweeps)]


def _hysteresis(shifted: Sequence[Specimen]) -> str:
    worst = max(shifted, key=lambda s: abs(s.hysteresis))
    shift = sign(worst.device.polarity or "n") * worst.hysteresis
    others = f", the most of {len(shifted)} devices with hysteresis" if len(shifted) > 1 else ""
    return (
        f"On the way back of a gate sweep, Vth is shifted by {shift:+.3g} V of gate voltage in {worst.label}{others}."
    )
