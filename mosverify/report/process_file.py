"""BSIM1's process files, in the report of `extract`."""

from mosverify.cards.process_file import SUFFIX, ProcessFile
from mosverify.extract.estimates.bsim1_process import Development
from mosverify.report.document import Block, Rows, Table
from mosverify.transistor import size_label


def summary(name: str, development: Development) -> list[Block]:
    blocks: list[Block] = [*development.refusals]
    if count := len(development.rejected):
        devices = "1 device" if count == 1 else f"{count} devices"
        blocks.append(
            f"{devices} of {name} failed the checks of the BSIM1 report, and gave no "
            "parameters alone. The fit of all devices together still uses their curves."
        )
    return blocks


def details(development: Development, folded: bool) -> list[Block]:
    blocks: list[Block] = [_table(file, folded) for file in development.files]
    if rejected := list(development.rejected.items()):
        blocks.append(Table("Devices that failed a check", ("Device", "Check"), rejected, folded=len(rejected) > 12))
    return blocks


def _table(file: ProcessFile, folded: bool) -> Table:
    rows: Rows = []
    for row, numbers in file.parameters.items():
        worst = file.worst.get(row)
        device = (size_label(worst.w, worst.l), worst.alone, worst.from_file, worst.error) if worst else (None,) * 4
        rows.append((row, *(f"{number + 0.0:.5g}" for number in numbers), *device))
    title = f"{file.name}{SUFFIX}: {file.device_type}{f', die {file.die}' if file.die else ''}"
    note = (
        f"Tox = {file.tox:g} µm, {file.temp:g} °C, Vdd = {file.vdd:g} V. The row MU0 holds MU0, ΔL and ΔW (µm). "
        "The error is in % of the parameter's RMS value over the devices, so it is large for one that hardly "
        "acts, or that trades off against another."
    )
    columns = ("Parameter", "P0", "PL", "PW", "Worst device", "Alone", "From the file", "Error (%)")
    return Table(title, columns, rows, note, folded)
