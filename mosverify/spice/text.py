"""SPICE files as statements: comments and commands dropped, lines joined, includes and sections followed."""

import itertools
import os
import re
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, lru_cache
from pathlib import Path

from mosverify.errors import InputError, at_line, unknown
from mosverify.files import read_text

MAX_INCLUDE_DEPTH = 32
MAX_STATEMENTS = 2_000_000

_FILE_LINE = re.compile(r"(?i)\.(inc\w*|lib\w*)(?=[\s'\"]|$)")
_WORDS = re.compile(r"\"([^\"]*)\"|'([^']*)'|(\S+)")
# A `$` inside a name, as in `n$1`, starts no comment; one after a number does.
_COMMENT = re.compile(r";|//|(?<![\w\\])\$|\$(?!\w)|(?<=[\s=])([-+.\d]+(?:e[-+]?\d+)?[a-z]{0,3})\$", re.IGNORECASE)
_SPECIAL = re.compile(r"[$;/\\]")
_SPECTRE = re.compile(
    r"(?im)^[ \t]*(simulator[ \t]+lang[ \t]*=[ \t]*spectre|(?:endsection|endlibrary|inline[ \t]+subckt)\b)"
)
_ASSIGNED = re.compile(r"(?<![\w.])([a-z_][\w.]*(?:\([\w, ]*\))?) ?=(?!=)")
_PLAIN = str.maketrans({"µ": "u", "μ": "u", "\u2212": "-", "\ufeff": None})
_SPELLINGS = {".macro": ".subckt", ".eom": ".ends", ".options": ".option", ".opt": ".option", ".params": ".param"}
_SPELLINGS |= {".parameter": ".param", ".parameters": ".param", ".elif": ".elseif"}


@dataclass(eq=False)
class Statement:
    """One logical line, in lower case and with single spaces."""

    text: str
    path: Path
    line: int
    comment: str = ""
    """For a `.subckt` or a `.model`, the comment lines since the statement before it."""
    arguments: list[str] = field(default_factory=list)
    """For `.include` and `.lib`, the words as they were written."""

    @cached_property
    def keyword(self) -> str:
        """`.model` or the like; for an element, its name."""
        word = re.split(r"[ (]", self.text[:200], maxsplit=1)[0]
        return _SPELLINGS.get(word, word)

    @cached_property
    def words(self) -> list[str]:
        """What stands between the keyword and the first assignment, and a subcircuit's name after the last."""
        head = self.text[: first.start()] if (first := _ASSIGNED.search(self.text)) else self.text
        head += self._late_name
        return [word for word in re.split(r"[ (),]+", head)[1:] if word and word != "params:"]

    @cached_property
    def assignments(self) -> list[tuple[str, str]]:
        parts = _ASSIGNED.split(self.text.removesuffix(self._late_name))
        values = [value.strip(" ,") for value in parts[2::2]]
        if values and values[-1].endswith(")") and values[-1].count(")") > values[-1].count("("):
            values[-1] = values[-1][:-1].strip()  # `.model n nmos (level=1)`
        return list(zip(map(sys.intern, parts[1::2]), map(sys.intern, values), strict=True))  # bins repeat most of them

    @property
    def _late_name(self) -> str:
        """Some simulators take `x1 d g s b w=1 nfet`. ngspice does not, and should be the one to say so."""
        late = self.text[:1] == "x" and re.search(r"= ?(?:\{[^{}]*\}|'[^']*'|[\w.]+)( [a-z_][\w.]*)$", self.text)
        return late[1] if late else ""

    @cached_property
    def parameters(self) -> dict[str, str]:
        return dict(self.assignments)

    def setting(self, values: Mapping[str, str | None]) -> "Statement":
        """With these parameters changed, added, or for None left out."""
        head = self.text[: first.start()] if (first := _ASSIGNED.search(self.text)) else self.text
        given = {name: self.as_read(text) for name, text in self.assignments} | dict(values)
        words = [head.strip(" ()"), *(f"{name}={text}" for name, text in given.items() if text is not None)]
        return replace(self, text=" ".join(words))

    def as_read(self, value: str) -> str:
        """Where a `.param` sets several names, ngspice ends each value at its first space outside brackets."""
        if self.keyword != ".param" or len(self.assignments) < 2 or " " not in value:
            return value
        depth, quoted = 0, False
        for i, letter in enumerate(value):
            depth, quoted = depth + (letter in "({") - (letter in ")}"), quoted ^ (letter in "'\"")
            if letter == " " and not depth and not quoted:
                return value[:i]
        return value

    @cached_property
    def functions(self) -> list[str]:
        """Those that it defines."""
        if self.keyword == ".func":
            return re.findall(r"[a-z_]\w*", self.text)[1:2]
        return [name.partition("(")[0] for name in self.parameters if "(" in name] if self.keyword == ".param" else []

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.line}"

    def line_of(self, word: str) -> int:
        """The line of a long statement on which a name stands."""
        pattern = re.compile(rf"(?i)(?<![\w.]){re.escape(word)}(?!\w)")
        if not word or not pattern.search(self.text) or not self.path.is_file():
            return self.line
        lines = enumerate(
            itertools.islice(_lines(self.path, self.path.stat().st_mtime_ns), self.line - 1, None), self.line
        )
        return next((i for i, line in lines if pattern.search(line) and line.lstrip()[0] not in "*#"), self.line)

    def place_of(self, word: str) -> str:
        return f"{self.path}, line {self.line_of(word)}"

    def error(self, message: str, word: str = "") -> InputError:
        return at_line(self.path, self.line_of(word), message)


@lru_cache(maxsize=2)
def _lines(path: Path, _modified: int) -> list[str]:
    return read_text(path).split("\n")


class Undefined(InputError):
    """A parameter, a model or a subcircuit that a device uses, and the library as read does not define."""

    def __init__(self, statement: Statement, kind: str, name: str) -> None:
        remedy = "Add the file that defines it with --include, or its --section."
        remedy += f" Or give it a value with --param {name}=VALUE." if kind == "parameter" else ""
        super().__init__(*statement.error(f'the {kind} "{name}" is not defined. {remedy}', name).args)
        self.name = name


def for_simulator(text: str) -> str:
    """ngspice takes a `$` in most names, but not in that of a subcircuit."""
    return text.replace("\\$", "$").replace("$", "_dollar_")


@dataclass(frozen=True)
class _Source:
    outside: list[Statement]
    sections: dict[str, list[Statement]]
    repeated: dict[str, Statement] = field(default_factory=dict)


class Reader:
    """Reads each file once, however many sections include it."""

    def __init__(self) -> None:
        self._files: dict[Path, _Source] = {}
        self._real, self._located = cache(real_path), cache(_locate)  # many sections include the same files

    def sections(self, path: Path) -> list[str]:
        return list(self._file(path).sections)

    def roots(self, path: Path) -> list[str]:
        """The sections that no other section of the file reads."""
        sections = self._file(path).sections
        calls = (s.arguments for lines in sections.values() for s in lines if s.keyword == ".lib")
        inner = {arguments[1].lower() for arguments in calls if Path(arguments[0]).name == path.name}
        return [name for name in sections if name not in inner]

    def in_sections(self, path: Path) -> list[Statement]:
        """The statements that stand in the file's own sections. Includes are not followed."""
        return [statement for lines in self._file(path).sections.values() for statement in lines]

    def read(self, path: Path, section: str | None = None) -> list[Statement]:
        """What `.include path`, or `.lib path section`, gives a simulator."""
        expanded = []
        for count, statement in enumerate(self._expand(path, section, None, ())):
            if count > MAX_STATEMENTS:
                raise InputError(f"{path} expands to over {MAX_STATEMENTS:,} statements. Include less.")
            if not statement.arguments:
                expanded.append(statement)
        return expanded

    def _file(self, path: Path) -> _Source:
        key = self._real(path)
        if key not in self._files:
            self._files[key] = _split_sections(statements(read_text(path), path))
        return self._files[key]

    def _expand(
        self, path: Path, section: str | None, caller: Statement | None, chain: tuple[tuple[Path, str], ...]
    ) -> Iterator[Statement]:
        key = self._real(path), (section or "").lower()
        if caller and key in chain:
            what = f"section {section} of {path.name}" if section else path.name
            raise caller.error(f"{what} includes itself. Break the loop.")
        if caller and len(chain) > MAX_INCLUDE_DEPTH:
            raise caller.error(f"includes are nested over the limit of {MAX_INCLUDE_DEPTH} deep. Flatten them.")
        file = self._file(path)
        if section is not None and key[1] not in file.sections:
            problem = unknown(f"section of {path}", section, file.sections)
            problem = problem if file.sections else f'{path} has no .lib sections, so "{section}" cannot be chosen.'
            raise caller.error(problem) if caller else InputError(problem)
        if key[1] in file.repeated:
            raise file.repeated[key[1]].error(f"section {section} is defined twice. Keep one.")
        for statement in file.outside if section is None else file.sections[key[1]]:
            yield statement
            if statement.arguments:
                inner = statement.arguments[1] if statement.keyword == ".lib" else None
                folders = (path.parent, *(outer.parent for outer, _ in chain), Path())
                yield from self._expand(self._located(statement, folders), inner, statement, (*chain, key))


def real_path(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _locate(statement: Statement, folders: tuple[Path, ...]) -> Path:
    written = os.path.expandvars(os.path.expanduser(statement.arguments[0]))  # noqa: PTH111 (Path's can raise)
    for name in dict.fromkeys([written, written.replace("\\", "/")]):
        for folder in folders:
            if os.path.isfile(folder / name):  # noqa: PTH113 (Path's raises on a name that is too long)
                plain = Path(os.path.normpath(folder / name))
                return plain if real_path(plain) == real_path(folder / name) else folder / name
    raise statement.error(f'the included file "{written}" is not in {folders[0]}. Correct the path.')


def statements(text: str, path: Path) -> list[Statement]:
    """Includes are not followed. `.control` blocks go, and so do `*#` commands, which are comments here."""
    if number := spectre_line(text, path):
        raise at_line(path, number, "this is Spectre syntax, which is not read. Use the library's SPICE version.")
    logical_lines: list[tuple[Statement, list[str]]] = []
    comments: list[str] = []
    control, continued = 0, False
    for number, raw in enumerate(text.split("\n"), 1):
        line = raw.strip()
        if control:
            control = 0 if line.lower().startswith(".endc") else control
        elif line[:1] == "+" and logical_lines and not logical_lines[-1][0].arguments and not _SPECIAL.search(line):
            logical_lines[-1][1].append(line[1:])  # most lines of a PDK
            continued = False
        elif line.startswith(("*", "#")):
            comments.append(line)
        elif line[:9].lower() == "simulator" and "lang" in line.lower():
            continue  # lang=spice
        elif line[:8].lower() == ".control":
            control = number
        elif match := _FILE_LINE.match(line):
            keyword = ".lib" if match[1].lower().startswith("lib") else ".include"
            logical_lines.append((Statement("", path, number, arguments=_arguments(line[match.end() :])), [keyword]))
        elif line := _uncommented(line):
            joined, continued = continued or line[0] == "+", line.endswith("\\")
            line = line.removeprefix("+").rstrip("\\")
            if not joined:
                comment = "\n".join(comments) if line.lower().startswith((".subckt", ".model")) else ""
                logical_lines.append((Statement("", path, number, comment), [line]))
                comments = []
            elif logical_lines and not logical_lines[-1][0].arguments:
                logical_lines[-1][1].append(line)
            elif line.strip():
                raise at_line(path, number, 'this "+" line continues nothing. Is a .model or .param line missing?')
    if control:
        raise at_line(path, control, ".control has no .endc. Add one.")
    for statement, pieces in logical_lines:
        whole = " ".join(pieces)
        statement.text = " ".join((whole if whole.isascii() else whole.translate(_PLAIN)).lower().split())
    return [statement for statement, _ in logical_lines if statement.text]


def _uncommented(line: str) -> str:
    match = _COMMENT.search(line) if "$" in line or ";" in line or "//" in line else None
    return line[: max(match.start(), match.end(1))].strip() if match else line


def spectre_line(text: str, path: Path) -> int:
    """Where Spectre syntax starts, or 0. A `.scs` file starts in Spectre's language, and any file can change to it."""
    starts_so = path.suffix.lower() == ".scs" and not re.search(r"(?im)lang *= *spice|^\s*\.(model|subckt)", text)
    match = _SPECTRE.search(text) if any(word in text for word in ("simulator", "section", "inline")) else None
    return text.count("\n", 0, match.start()) + 1 if match else int(starts_so)


def _arguments(text: str) -> list[str]:
    words: list[str] = []
    for double, single, bare in _WORDS.findall(text):
        if bare.startswith(("*", ";")) or (words and bare.startswith(("$", "//"))):
            break
        words.append(double or single or bare.partition(";")[0])
    return words


def _split_sections(in_file: list[Statement]) -> _Source:
    file, opened = _Source([], {}), None
    current = file.outside
    for statement in in_file:
        if statement.keyword in (".lib", ".include") and not statement.arguments:
            raise statement.error(f"{statement.keyword} names nothing. Add the name, or remove the line.")
        if statement.keyword == ".lib" and len(statement.arguments) == 1:
            name = statement.arguments[0].lower()
            if opened:
                raise opened.error(f"this section has no .endl before the next one, at line {statement.line}. Add one.")
            if name in file.sections:
                file.repeated[name] = statement
            opened, current = statement, file.sections.setdefault(name, [])
        elif statement.keyword == ".endl":
            opened, current = None, file.outside
        else:
            current.append(statement)
    if opened:
        raise opened.error("this section has no .endl. Is the file whole? To read another file, use .include.")
    return file
