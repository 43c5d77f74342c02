"""Program against SPICE."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from mosverify.report.document import Block, Plot, Table, pass_or_fail
from mosverify.report.figures import BAD, COLOURS, finish, panels
from mosverify.verify.agreement import Agreement
from mosverify.verify.crosscheck import Verification

_AXES = {
    "current": "largest current (A)",
    "capacitance": "largest capacitance (F)",
    "noise": "drain noise (A²/Hz)",
}


def summary(verification: Verification) -> list[Block]:
    """The table of checks, and each fault by name."""
    failures = [f"Worst {c.quantity}: {c.worst_point}." for c in verification.checks if not c.passed]
    return [
        table(verification.checks, verification.simulator),
        *verification.problems,
        *failures,
        *verification.notes,
    ]


def table(checks: Sequence[Agreement], simulator: str) -> Table:
    rows = [(c.quantity, c.subject, c.points, c.missing, c.limit, c.worst, pass_or_fail(c.passed)) for c in checks]
    columns = ("Quantity", "Simulated in", "Points", "Missing", "Limit", "Worst / limit", "")
    return Table(f"Program against {simulator}", columns, rows)


def details(verification: Verification) -> list[Block]:
    worst = [(check.quantity, check.worst_point) for check in verification.checks]
    return [
        verification.proves,
        Plot(
            "agreement",
            "Each point's difference over its limit. Above the red line fails.",
            lambda: _plot(verification.checks),
        ),
        Table("Worst point of each check", ("Quantity", "Point"), worst, folded=True),
    ]


def _plot(checks: Sequence[Agreement]) -> Figure:
    quantities = list(dict.fromkeys(check.quantity for check in checks))
    figure, axes = panels(len(quantities))
    for panel, quantity in zip(axes, quantities, strict=True):
        for colour, check in zip(COLOURS, [c for c in checks if c.quantity == quantity], strict=False):
            shown = check.expected > 1e-12 * np.nanmax(check.expected, initial=0)
            ratios = np.clip(check.ratios[shown], 1e-10, 1e10)
            panel.plot(check.expected[shown], ratios, ".", ms=2.5, color=colour, label=check.subject)
        panel.axhline(1, color=BAD, linewidth=1)
        finish(panel, _AXES[quantity], "difference / limit", quantity.capitalize(), log="xy", legend=True)
    return figure
