from mosverify.cli import library_options as lib


def snapshot(
    library: lib.Listed,
    baseline: lib.Baseline,
    out: lib.OptionalOut = None,
    scheduler: lib.Scheduler = None,
    cache: lib.Cache = True,
) -> None:
    """Record a library's DC and C-V behaviour, for `regress`.

    Example:
      mosverify snapshot models.lib --device nch --section tt --baseline nch.snapshot.json
    """
    from mosverify import workflows
    from mosverify.cli.printing import progress_bar, show

    with progress_bar() as progress:
        result = workflows.snapshot(library, baseline, out, scheduler=scheduler, cache=cache, progress=progress)
    show(result)
