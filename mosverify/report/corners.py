"""The report of `corners`."""

from mosverify.cards.kit import LIBRARY
from mosverify.report import envelope, mismatch
from mosverify.report.document import Block, Report, Rows, Section, Table
from mosverify.report.screening import left_out
from mosverify.verify.corners import CardCorners, Corners


def report(outcome: Corners) -> Report:
    summary: list[Block] = []
    sections, verdicts = [], []
    for card in outcome.cards:
        blocks: list[Block] = [*mismatch.plots(card)]
        if card.shifts:
            summary += _tables(card)
            verdicts += _verdicts(card, outcome)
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
        held = f"{len(checks) - len(missed)} of {len(checks)}"
        verdicts.append((not missed, f"In ngspice's Monte Carlo, {held} checks are within their sampling error."))
    summary += [f"{LIBRARY} has the sections {', '.join(outcome.sections)}.", *outcome.notes]
    title, passed = "Corners of " + " and ".join(c.name for c in outcome.cards), all(good for good, _ in verdicts)
    return Report(title, passed, " ".join(text for _, text in verdicts), summary, sections)


def _tables(card: CardCorners) -> list[Block]:
    rows = [(name, *(f"{x:.5g}" for x in values.values())) for name, values in card.moved.items()]
    shifts: Rows = [(corner, 1e3 * vth, *currents) for corner, (vth, *currents) in card.shifts.items()]
    return [
        Table(f"Parameters moved in {card.name}", ("Parameter", "Slow", "Typical", "Fast"), rows),
        Table(f"Shifts of the wide, short {card.name}", ("Corner", "Vth (mV)", "Idlin (%)", "Idsat (%)"), shifts),
        *card.order_faults,
        *card.physical_faults,
    ]


def _verdicts(card: CardCorners, outcome: Corners) -> list[tuple[bool, str]]:
    found = []
    if outcome.limits and not card.meets(*outcome.limits):
        found.append((False, f"{card.name} cannot reach both limits at once. Widen --idsat, or narrow --vth."))
    if card.physical_faults:
        found.append((False, f"A corner of {card.name} breaks a physical rule that the typical card keeps."))
    good, text = not card.order_faults, f"The corners of {card.name} are {'not ' * bool(card.order_faults)}in order"
    if card.envelope and outcome.least_share is not None:
        allowed = " with mismatch they" if card.variation and card.variation.used else ""
        text += f", and{allowed} hold {100 * card.envelope.share_inside:.3g} % of {card.envelope.devices} devices"
        if short := [name for name, band in card.envelope.bands.items() if band.share_inside < outcome.least_share]:
            good, text = False, f"{text}: under {100 * outcome.least_share:.3g} % on {' and '.join(short)}"
    return [*found, (good, text + ".")]
