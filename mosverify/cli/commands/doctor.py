import typer

from mosverify.cli.library_options import OptionalOut


def doctor(out: OptionalOut = None) -> None:
    """Say which simulators and compilers work, and how to get the rest.

    Example:
      mosverify doctor
    """
    from mosverify import workflows
    from mosverify.cli.printing import show

    result = workflows.doctor(out)
    try:
        show(result)
    except typer.Exit:
        raise typer.Exit(0 if result.passed else 2) from None  # missing set-up, not a failed check
