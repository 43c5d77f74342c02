from mosverify.cli.options import Out, Params


def render(params: Params, out: Out) -> None:
    """Write the cards of a parameter file.

    Example:
      mosverify render out/pch.json -o cards
    """
    from mosverify.cli.printing import show
    from mosverify.workflows import rendering

    show(rendering.render(params, out))
