"""Temperature laws of silicon that several models share. Temperatures are in kelvin."""

from typing import Any

from mosverify.equations import Expr, log


def band_gap(t: Any) -> Any:
    return 1.16 - 7.02e-4 * t**2 / (t + 1108)


def surface_potential(nominal: Expr, t: Expr, tnom: Expr, vt: Expr) -> Expr:
    """2ΦF at `t` from its value at `tnom`, for a fixed doping. `vt` is kT/q at `t`."""
    ratio = t / tnom
    return (nominal - band_gap(tnom)) * ratio + band_gap(t) - 3 * vt * log(ratio)
