from mosverify.cli import options as o


def inspect(
    *,
    data: o.Data,
    out: o.Out,
    tox: o.Tox = None,
    die: o.Die = None,
    screening: o.Screening,
    reading: o.Reading,
) -> None:
    """Preview measurements: curves, screening verdicts and figures.

    Example:
      mosverify inspect wafer7 -o preview
    """
    from mosverify import workflows
    from mosverify.cli.printing import show

    show(workflows.inspect(data, out, tox=tox, die=die, reading=reading, screening=screening))
