"""The report of `corners`."""

from mosverify.cards.kit import LIBRARY
from mosverify.report import envelope, mismatch
from mosverify.report.document import Block, Report, Rows, Section, Table
from mosverify.report.screening import left_out
from mosverify.verify.corners import CardCorners, Corners


def report(outcome: Corners) -> Report:
    summary: list[Block] = []
    sections = []
    for card in outcome.cards:
        blocks: list[Block] = [*mismatch.plots(card)]
        if card.shifts:
            summary += _tables(card)
        if card.envelope and card.screening:
            summary += [*envelope.summary(card.envelope, card.name), *card.screening.notes]
            blocks = [envelope.plot(card.envelope, card.name), *blocks, *left_out(card.screening)]
        summary += mismatch.summary(card)
        sections += [Section(card.name, blocks)] * bool(blocks)
    summary += mismatch.correlations(outcome)
    if checks := outcome.monte_carlo:
        missed = [check for check in checks if not check.passed]
        summary += [mismatch.trials("Outside their sampling error", missed)] * bool(missed)
        sections.append(Section("Monte Carlo", [*mismatch.histograms(checks), mismatch.trials("All checks", checks)]))
    summary += [f"{LIBRARY} has the sections {', '.join(outcome.sections)}.", *outcome.notes]
    return Report("Corners of " + " and ".join(card.name for card in outcome.cards), summary, sections)


def _tables(card: CardCorners) -> list[Block]:
    rows = [(name, *(f"{x:.5g}" for x in values.values())) for name, values in card.moved.items()]
    shifts: Rows = [(corner, 1e3 * vth, *currents) for corner, (vth, *currents) in card.shifts.items()]
    return [
        Table(f"Parameters moved in {card.name}", ("Parameter", "Slow", "Typical", "Fast"), rows),
        Table(f"Shifts of the wide, short {card.name}", ("Corner", "Vth (mV)", "Idlin (%)", "Idsat (%)"), shifts),
        *card.order_faults,
        *card.physical_faults,
    ]
