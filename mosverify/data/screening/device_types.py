"""Enhancement, zero-threshold and depletion devices: one wafer may hold all three, and one card fits only one."""

import math
from collections.abc import Sequence

import numpy as np

from mosverify.data.device import Device
from mosverify.data.screening.screen import Screening, Specimen

_NEAR_ZERO = 0.06  # of the supply: 0.3 V at 5 V
_CLEAR_GAP = 0.6  # V; no size moves a threshold so far from all others
_MANY = 3  # so many alike are a family, whatever the screening says of them
_OUTLIER = "far from its peers"


def device_type(specimens: Sequence[Specimen], vdd: float) -> str:
    """By the median threshold."""
    vth = np.median([s.figures.vth for s in specimens if not math.isnan(s.figures.vth)] or [vdd])
    return "zero-threshold" if abs(vth) <= _NEAR_ZERO * vdd else "enhancement" if vth > 0 else "depletion"


def by_type(screening: Screening) -> dict[str, list[Device]]:
    """The transistors of each type, the largest family first. Strays stay with it, for its screening to judge."""
    known = sorted((s for s in screening.specimens if s.usable.any() and s.figures.vth < screening.vdd), key=_vth)
    if not known:
        return {device_type([], screening.vdd): [s.device for s in screening.specimens]}
    gaps = np.flatnonzero(np.diff([*map(_vth, known)]) > _NEAR_ZERO * screening.vdd) + 1
    clusters = [known[start:stop] for start, stop in zip([0, *gaps], [*gaps, len(known)], strict=True)]
    main, *others = sorted(clusters, key=lambda cluster: (len(cluster), sum(s.kept for s in cluster)), reverse=True)
    main_type = device_type(main, screening.vdd)
    families: dict[str, list[Device]] = {}
    for cluster in others:
        own_type = device_type(cluster, screening.vdd)
        sound = any((s.reason or _OUTLIER).startswith(_OUTLIER) and _is_measured(s) for s in cluster)
        if own_type != main_type and (sound or len(cluster) >= _MANY) and _not_by_size(cluster, main, screening.vdd):
            families.setdefault(own_type, []).extend(s.device for s in cluster)
    apart = {device for family in families.values() for device in family}
    return {main_type: [s.device for s in screening.specimens if s.device not in apart], **families}


def _vth(specimen: Specimen) -> float:
    return specimen.figures.vth


def _is_measured(specimen: Specimen) -> bool:
    """Whether its curves reach Vgs = 0 at the full supply, where a leak would show."""
    return specimen.figures.ioff < specimen.figures.idsat


def _not_by_size(first: Sequence[Specimen], second: Sequence[Specimen], vdd: float) -> bool:
    """Whether the step in threshold between two groups must come from the process."""
    twins = {(s.w, s.l, s.temp) for s in first} & {(s.w, s.l, s.temp) for s in second}
    gap = max(_vth(first[0]) - _vth(second[-1]), _vth(second[0]) - _vth(first[-1]))
    w, lengths = min(s.w for s in second), [s.l for s in second]
    amid = all(np.median(lengths) <= s.l <= max(lengths) and s.w >= w for s in first)
    by_process = 2 * len(twins) >= len({(s.w, s.l, s.temp) for s in first}) or gap > max(_CLEAR_GAP, vdd / 7)
    return by_process or (amid and gap > _CLEAR_GAP / 2)
