from mosverify.cli.library_options import OptionalOut


def doctor(out: OptionalOut = None) -> None:
    """Say which simulators and compilers work, and how to get the rest.

    Example:
      mosverify doctor
    """
    from mosverify import workflows
    from mosverify.cli.printing import show

    show(workflows.doctor(out), failure_status=2)  # missing set-up, not a failed check
