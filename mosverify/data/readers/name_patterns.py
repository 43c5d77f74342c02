"""Patterns for the names of files: `t4_*.csv`, or `W{w:um}_L{l:um}`, which also takes facts from a name."""

import re
import unicodedata
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from mosverify.data.readers import facts, filenames, headings
from mosverify.errors import FileError

_FIELD = re.compile(r"\{([^{}:]*)(?::([^{}]*))?\}")
_NUMBER = r"(?<!\d)[-+mn]?\d++(?:[pv.,]\d++)?+(?:e-\d+)?"
_TEXT = r"[^/]+"
_MOST_OPEN_PARTS = 4  # texts and stars in one pattern: each multiplies the ways to try


@dataclass(frozen=True)
class NamePattern:
    text: str
    fields: tuple[headings.Heading, ...] = ()
    expression: re.Pattern[str] | None = None

    @classmethod
    def of(cls, text: str) -> "NamePattern":
        """Raises ValueError."""
        text = unicodedata.normalize("NFKC", text).strip().replace("\\", "/").removeprefix("./").lstrip("/")
        parts = _FIELD.split(text)
        if len(parts) == 1:
            return cls(text)
        fields = tuple(map(_heading, parts[1::3], parts[2::3]))
        literals = [re.escape(part).replace(r"\*", "[^/]*").replace(r"\?", "[^/]") for part in parts[::3]]
        groups = list(map(_group, fields, parts[2::3]))
        expression = "".join(literal + group for literal, group in zip(literals, [*groups, ""], strict=True))
        if expression.count("[^/]") - text.count("?") > _MOST_OPEN_PARTS:
            raise ValueError(f"a pattern with {{}} may hold {_MOST_OPEN_PARTS} stars and texts at most")
        return cls(text, fields, re.compile(expression, re.I))

    @property
    def literal_name(self) -> str:
        """The last part of the path, if only that very name can match."""
        name = headings.plain(self.text).rpartition("/")[2]
        return "" if self.fields or re.search("[*?]", name) else name

    def facts_of(self, file: Path) -> facts.Facts | None:
        """None if it does not match. A plain pattern fits the end of the path, and one with fields any part of it."""
        paths = [path.as_posix() for path in (file.absolute().with_suffix(""), file.absolute())]
        if not self.expression:
            pattern = "*/" + headings.plain(self.text).replace("[", "[[]")
            return {} if any(fnmatchcase(headings.plain(path), pattern) for path in paths) else None
        depth = self.text.count("/") + 1
        ends = ("/".join(unicodedata.normalize("NFKC", path).split("/")[-depth:]) for path in paths)
        match = next(filter(None, map(self.expression.search, ends)), None)
        return self._stated(match, file) if match else None

    def _stated(self, match: re.Match[str], file: Path) -> facts.Facts:
        stated, name = {}, match.string
        for group, field in reversed(list(enumerate(self.fields, 1))):
            text = match[group] if field.name in headings.TEXTS else _as_number(match[group])
            if field.base_unit in ("m", "m2"):
                text = text.removeprefix("-")  # before a size, a hyphen only separates
            try:
                stated[field.name] = facts.value(field, text)
            except ValueError as error:
                raise FileError(file, f'{error}, where "{self.text}" expects {field.name}. Mend the pattern.') from None
            if field.name[0] == "v" or field.name == "temp":
                name = name[: match.start(group)] + name[match.end(group) :]
        if name != match.string:  # names that differ only in a voltage or a temperature are of one device
            stated.setdefault("device", filenames.without_sweep(name.removesuffix(file.suffix)) or file.parent.name)
        return stated


def _heading(name: str, unit: str | None) -> headings.Heading:
    heading = headings.parse(f"{name} ({unit})" if unit else name, {})
    if not heading or not (facts.is_fact(heading.name) or heading.name[0] == "v"):
        field = f"{{{name}:{unit}}}" if unit else f"{{{name}}}"
        raise ValueError(f"{field} is no known fact with a unit that suits it. Write it like {{w:um}} or {{vd:mV}}")
    return heading


def _group(field: headings.Heading, unit: str | None) -> str:
    """The name may repeat a number's unit."""
    return f"({_TEXT})" if field.name in headings.TEXTS else f"({_NUMBER})(?:{re.escape(unit or '')})?"


def _as_number(text: str) -> str:
    """Names write `m` for a minus and `p` or `V` for a decimal point."""
    return re.sub("[pv]", ".", re.sub("^[mn]", "-", text.lower()))
