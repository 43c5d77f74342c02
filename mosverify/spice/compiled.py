"""The compiled Verilog-A that a library's models need."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from mosverify.errors import SetupError
from mosverify.files import read_bytes
from mosverify.osdi.compiler import compile_file
from mosverify.spice.library import Library
from mosverify.spice.text import Statement


class MissingModules(SetupError):
    """`modules` are the names of the Verilog-A modules that no file holds."""

    def __init__(self, library: Library, missing: Mapping[Statement, str], live: set[Statement]) -> None:
        first = {module: model for model, module in reversed(list(missing.items()))}
        used = {module for model, module in missing.items() if model in live}
        self.modules = sorted(first)
        listed = [
            f"{module} ({model.place}{'' if module in used else '; not used with the default instance parameters'})"
            for module, model in sorted(first.items())
        ]
        looked = "No file given with --osdi" if library.osdi else "No .osdi file beside the library"
        super().__init__(
            f"{library.device} needs compiled Verilog-A models that are missing: {' and '.join(listed)}. {looked} "
            "holds them. Get them from the library's maker, and pass each as --osdi FILE.osdi, or as --osdi FILE.va "
            "to have OpenVAF compile it."
        )
        self.cause = (
            f"The Verilog-A of {' and '.join(self.modules)} is missing. Pass it with --osdi, or as osdi in a list."
        )


def names_in(path: Path, names: Iterable[str]) -> list[str]:
    """Those that a compiled file holds. Its strings are searched, because loading a file runs its code."""
    content = read_bytes(path).lower()
    return [
        name for name in names if re.search(re.escape(name.encode()) + rb"\0(?<!\w.{%d})" % (len(name) + 1), content)
    ]


def module_in(path: Path, pattern: str) -> str:
    """The name in a compiled file that matches the pattern, or nothing."""
    match = re.search(rf"(?<![\w.])({pattern})\0".encode(), read_bytes(path).lower())
    return match[1].decode() if match else ""


def compiled_files(library: Library) -> list[Path]:
    """Those that are given, or else those beside the library."""
    file = Path(library.file)
    given = [compile_file(path) if path.suffix == ".va" else path for path in map(Path, library.osdi)]
    preferred = (library.device.lower(), file.stem.lower())
    return given or sorted(file.parent.glob("*.osdi"), key=lambda path: (path.stem.lower() not in preferred, path))


def providers(library: Library, modules: set[str]) -> dict[str, Path]:
    """The file of each module that can be found."""
    if not modules:
        return {}
    by_module: dict[str, Path] = {}
    for path in compiled_files(library):
        by_module |= dict.fromkeys(names_in(path, modules - by_module.keys()), path)
    return by_module
