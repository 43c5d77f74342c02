"""The verdict of `extract` in words: SPICE agrees; the fit is this good; the card is physical."""

from mosverify.errors import listed
from mosverify.report import scores
from mosverify.report.document import Block, Table, VerdictPart
from mosverify.verify.assessment import Assessment
from mosverify.verify.verdict import USELESS_ERROR


def parts(card: Assessment, several: bool) -> list[VerdictPart]:
    of = f" of {card.name}" if several else ""
    v, fit_judged = card.verdict, card.verdict.demands.max_error is not None or not card.verdict.fit_accepted
    return [
        VerdictPart(f"SPICE check{of}", v.spice_agrees, _spice(card)),
        VerdictPart(f"Fit{of}", v.fit_accepted if fit_judged else None, _fit(card)),
        VerdictPart(f"Physical rules{of}", v.physical, _physical(card)),
    ]


def _spice(card: Assessment) -> str:
    if card.verification is None:
        return f"{card.name} was fitted and saved, but is not verified: {card.simulator_error}"
    agrees = "agrees" if card.verification.passed else "does not agree"
    return f"{card.verification.simulator} {agrees} with {card.name}."


def _fit(card: Assessment) -> str:
    v, limit = card.verdict, card.verdict.demands.max_error
    sentences = [f"{v.fitted_devices} of {v.measured_devices} devices were fitted.", scores.headline(card.errors)]
    if 2 * v.fitted_devices < v.measured_devices:
        sentences.append("Most devices were left out: read the screening's reasons before you use this card.")
    if card.held_out:
        mean, median = card.held_out.mean["id"], card.held_out.median["id"]
        sentences.append(f"On held-out sizes it is {mean:.1f} % (mean), {median:.1f} % (median).")
    if not v.fit_accepted:
        over = (
            f"A median of {USELESS_ERROR:g} % or more fails."
            if limit is None
            else f"The mean is not within {limit:g} %."
        )
        sentences.append(over)
    return " ".join(sentences)


def _physical(card: Assessment) -> str:
    errors = [finding for finding in card.findings if finding.severity == "error"]
    if not errors:
        warned = listed(dict.fromkeys(finding.rule for finding in card.findings))
        return f"`check` finds no error in {card.name}{f', and warns of {warned}' if warned else ''}."
    rules = listed(dict.fromkeys(finding.rule for finding in errors))
    advice = "" if card.verdict.demands.strict else " With --strict that fails the run."
    return f"{card.name} is NOT physical: `check` finds errors of {rules}. The worst: {errors[0].message}{advice}"


def findings(card: Assessment) -> list[Block]:
    rows = [(finding.severity, finding.rule, finding.count, finding.message) for finding in card.findings]
    return [Table("Findings of the physical rules", ("", "Rule", "Cases", "Worst case"), rows)] if rows else []
