from mosverify.cli import library_options as lib
from mosverify.cli.options import Vdd


def snapshot(
    file: lib.FileOrList,
    baseline: lib.Baseline,
    out: lib.OptionalOut = None,
    device: lib.OptionalDevice = None,
    sections: lib.Sections = None,
    includes: lib.Includes = None,
    osdi: lib.Osdi = None,
    compat: lib.Compat = None,
    vdd: Vdd = None,
    least_size: lib.LeastSize = None,
    scheduler: lib.Scheduler = None,
    cache: lib.Cache = True,
) -> None:
    """Record a library's DC and C-V behaviour, for `regress`.

    Example:
      mosverify snapshot models.lib --device nch --section tt --baseline nch.snapshot.json
    """
    from mosverify import workflows
    from mosverify.cli.printing import progress_bar, show

    library = lib.library_or_list(file, device, sections, includes, osdi, compat, vdd, least_size)
    with progress_bar() as progress:
        result = workflows.snapshot(library, baseline, out, scheduler=scheduler, cache=cache, progress=progress)
    show(result)
