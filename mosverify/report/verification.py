"""Program against SPICE."""

from collections.abc import Sequence

import numpy as np

from mosverify.report.document import Block, Cell, Plot, Table, pass_or_fail
from mosverify.report.panels import BAD, Dots, Drawn, Guide, Panel
from mosverify.verify.agreement import Agreement
from mosverify.verify.crosscheck import Verification

_AXES = {
    "current": "largest current (A)",
    "capacitance": "largest capacitance (F)",
    "junction capacitance": "largest junction capacitance (F)",
    "noise": "drain noise (A²/Hz)",
}


def summary(verification: Verification) -> list[Block]:
    """The table of checks, and each fault by name."""
    note = "Shown for information: the verdict rests on the table above."
    between = (
        [_table("Simulators against each other", verification.between, False, note)] if verification.between else []
    )
    return [
        _table(f"Program against {verification.simulator}", verification.checks),
        *between,
        *verification.problems,
        *(f"Worst {check.quantity}: {check.worst_point}." for check in verification.checks if not check.passed),
        *(note for note in verification.notes if note not in verification.unproven.values()),
    ]


def _table(title: str, checks: Sequence[Agreement], judged: bool = True, note: str = "") -> Table:
    def outcome(check: Agreement) -> Cell:
        return pass_or_fail(check.passed) if judged else "agree" if check.passed else "differ"

    rows = [(c.quantity, c.subject, c.reference, c.points, c.missing, c.limit, c.worst, outcome(c)) for c in checks]
    columns = ("Quantity", "Simulated in", "Against", "Points", "Missing", "Limit", "Worst / limit", "")
    return Table(title, columns, rows, note)


def details(verification: Verification) -> list[Block]:
    worst = [(check.quantity, check.worst_point) for check in (*verification.checks, *verification.between)]
    return [
        verification.proves,
        Plot(
            "agreement",
            "Each point's difference over its limit. Above the red line fails.",
            lambda: _plot(verification.checks),
        ),
        Table("Worst point of each check", ("Quantity", "Point"), worst, folded=True),
    ]


def _plot(checks: Sequence[Agreement]) -> list[Panel]:
    panels = []
    for quantity in dict.fromkeys(check.quantity for check in checks):
        marks: list[Drawn] = [Guide(y=1, colour=BAD)]
        for colour, check in enumerate(c for c in checks if c.quantity == quantity):
            shown = check.expected > 1e-12 * np.nanmax(check.expected, initial=0)
            ratios = np.clip(check.ratios[shown], 1e-10, 1e10)
            marks.append(Dots(check.expected[shown], ratios, colour, check.subject, shape="dot", size=0.4))
        panels.append(Panel(_AXES[quantity], "difference / limit", marks, quantity.capitalize(), log="xy"))
    return panels
