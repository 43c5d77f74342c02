from mosverify.cli.options import Out


def demo(out: Out) -> None:
    """Run the main job on a bundled, simulated wafer.

    Example:
      mosverify demo -o out
    """
    from mosverify import workflows
    from mosverify.cli.printing import progress_bar, show

    with progress_bar() as progress:
        result = workflows.demo(out, progress=progress)
    show(result)
