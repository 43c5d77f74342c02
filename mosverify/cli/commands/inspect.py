from mosverify.cli import options as o


def inspect(
    data: o.Data,
    out: o.Out,
    tox: o.Tox = None,
    die: o.Die = None,
    keep: o.Keep = None,
    drop: o.Drop = None,
    floor: o.Floor = None,
    all_points: o.AllPoints = False,
    vdd: o.Vdd = None,
    w: o.Width = None,
    l: o.Length = None,
    temp: o.Temperature = None,
    polarity: o.Polarity = None,
    terminals: o.Terminals = None,
    manifest: o.Manifest = None,
    columns: o.Columns = None,
) -> None:
    """Preview measurements: curves, screening verdicts and figures.

    Example:
      mosverify inspect wafer7 -o preview
    """
    from mosverify import workflows
    from mosverify.cli.printing import show
    from mosverify.data.screening.screen import Screen

    reading = o.reading(w, l, temp, polarity, terminals, manifest, columns)
    screening = Screen(keep or (), drop or (), floor, vdd, all_points)
    show(workflows.inspect(data, out, tox=tox, die=die, reading=reading, screening=screening))
