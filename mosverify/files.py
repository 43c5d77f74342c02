"""Every read of a user's file and every write goes through here."""

import codecs
import contextlib
import json
import os
import re
import secrets
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar, get_args

import platformdirs
import pydantic

from mosverify.errors import InputError, MosverifyError, at_line

MAX_FILE_BYTES = 256 * 2**20

Schema = TypeVar("Schema", bound=pydantic.BaseModel)

# UTF-32 comes first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)

# Kana, Greek, ℃ and full-width signs, or two kanji in a row: accented Western text gives none of them by chance.
_JAPANESE = re.compile("[\u0391-\u03c9\u2103\u00b0\u3000-\u30ff\uff01-\uff5e]|[\u4e00-\u9fff]{2}")
_TOML_HINTS = {
    "[\u3000\uff01-\uff5e]": "The line has full-width characters: type it again with the IME off.",
    "[\u2018\u2019\u201c-\u201e]": 'The line has typographic quotation marks: use " instead.',
    "[\u00a0\u2013\u2212]": "The line has a no-break space or a typographic minus: type it again.",
    r'"[^"]*\\': "Put a Windows path in 'single quotes', and save text of another code page as UTF-8.",
    r"=\s*[-+]?\d+,\d": "Write the number with a decimal point.",
    "[^\x00-\x7f]": "The line has letters outside ASCII: put them in quotes, and save the file as UTF-8.",
}


class Strict(pydantic.BaseModel):
    """Base of every stored file's schema: a misspelt key is an error, never ignored."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _in_any_letter_case(cls, content: Any) -> Any:
        """Keys and keywords. A key that is given twice keeps its spelling, and is then refused."""
        if not isinstance(content, dict):
            return content
        table = {}
        for key, value in content.items():
            name = key.lower() if isinstance(key, str) and key.lower() in cls.model_fields else key
            if name in cls.model_fields and isinstance(value, str):
                value = _keywords(cls.model_fields[name].annotation).get(value.strip().lower(), value)
            if name in cls.model_fields and isinstance(value, bool):
                annotation = cls.model_fields[name].annotation
                if annotation is float or float in get_args(annotation):
                    raise ValueError(f"{name} is {str(value).lower()}, and must be a number")
            table[key if name in content or name in table else name] = value
        return table


def _keywords(annotation: Any) -> dict[str, str]:
    if isinstance(annotation, str):
        return {annotation.lower(): annotation}
    return {lower: word for part in get_args(annotation) for lower, word in _keywords(part).items()}


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > MAX_FILE_BYTES
            content = b"" if too_large else file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    if too_large or len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_FILE_BYTES >> 20} MiB for one file. Split it.")
    return content


def read_text(path: Path) -> str:
    """The text of a file however it was saved, with "\\n" line ends."""
    return decode(read_bytes(path), path)


def decode(content: bytes, path: Path) -> str:
    encoding = _encoding(content)
    try:
        text = _japanese(content) or content.decode(encoding, "mosverify.cp1252" if "utf-8" in encoding else "strict")
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is truncated, or not valid {error.encoding} text. Save it again as UTF-8.") from None
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise at_line(path, line, "NUL bytes: this is not a text file, or it is damaged. Copy it again.")
    if "\r\r" in text:  # a Windows file that was converted once more
        text = re.sub("\r+\n", "\n", text)
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _encoding(content: bytes) -> str:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    head = content[:200]
    if head.count(0) > len(head) / 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def _japanese(content: bytes) -> str | None:
    """Shift JIS, as Japanese Windows saves it. Its second bytes look like backslashes and brackets to other readers."""
    try:
        content.decode()
    except UnicodeDecodeError:
        with contextlib.suppress(UnicodeDecodeError):
            if _encoding(content) == "utf-8" and _JAPANESE.search(text := content.decode("cp932")):
                return text
    return None


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 are read one by one, as a file may have been edited on two systems."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("mosverify.cp1252", _as_windows_text)


def read_json(path: Path) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        table: dict[str, Any] = {}
        for key, value in pairs:
            if table.setdefault(key, value) is not value:
                raise InputError(f'{path}: "{key}" is given twice. Keep one.')
        return table

    try:
        return json.loads(read_text(path), object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise at_line(path, error.lineno, f"not valid JSON ({error.msg}). Is the file whole?") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} is nested too deeply, or holds a number too long, to read.") from None


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else ""
        hint = next((f" {hint}" for sign, hint in _TOML_HINTS.items() if re.search(sign, line[:1000])), "")
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} is nested too deeply, or holds a number too long, to read.") from None


def validate(schema: type[Schema], content: Any, path: Path | str, newest_format: int = 1) -> Schema:
    """Check a stored file's format number, then its content against the schema."""
    stated = content.get("format") if isinstance(content, dict) else None
    if isinstance(stated, str) and stated.strip().isdecimal() and len(stated) < 9:
        content = content | {"format": (stated := int(stated))}
    if isinstance(stated, int) and stated > newest_format:
        raise InputError(
            f"{path} has format {stated}, and this mosverify reads up to format {newest_format}. Upgrade mosverify."
        )
    try:
        return schema.model_validate(content)
    except pydantic.ValidationError as error:
        raise InputError(f"{path}: " + "; ".join(map(_problem, error.errors()[:8])) + ".") from None


def _problem(detail: Mapping[str, Any]) -> str:
    place = " > ".join(f"entry {part + 1}" if isinstance(part, int) else part for part in detail["loc"])
    cause = {"extra_forbidden": "unknown key, check its spelling", "missing": "missing, add it"}.get(
        detail["type"], detail["msg"].removeprefix("Value error, ").rstrip(".")
    )
    given, wrong_type = detail["input"], detail["type"].endswith(("_type", "literal_error"))
    if wrong_type and isinstance(given, str) and re.fullmatch(r"\s*[-+]?[\d.]+([eE][-+]?\d+)?\s*", given):
        cause = f'the number "{given}" is in quotation marks, remove them'
    return f"{place}: {cause}" if place else cause


def publish(directory: Path, contents: Mapping[str, str | bytes]) -> tuple[Path, ...]:
    """Write files whole or not at all: none replaces its predecessor until all are on disk."""
    staged: dict[Path, Path] = {}
    try:
        for name, content in contents.items():
            target = directory / name
            if target.is_dir():
                raise InputError(f"{target} is a folder, so that file cannot be written. Move it.")
            target.parent.mkdir(parents=True, exist_ok=True)
            staged[target] = target.with_name(f".{secrets.token_hex(6)}.part")
            staged[target].write_bytes(
                content.encode(errors="backslashreplace") if isinstance(content, str) else content
            )
        for target, part in staged.items():
            part.replace(target)
    except OSError as error:
        raise MosverifyError(f"Cannot write to {directory}: {error.strerror}. Choose another place.") from None
    finally:
        for part in staged.values():
            part.unlink(missing_ok=True)
    return tuple(staged)


def cache_directory(purpose: str) -> Path:
    """Fill it through `publish` only, so that runs at the same time can share it."""
    return Path(os.environ.get("MOSVERIFY_CACHE") or platformdirs.user_cache_dir("mosverify")) / purpose


def bundled(name: str) -> Path:
    """`templates`, `netlists` or `reference_data`: inside an installed wheel, or in the checkout."""
    package = Path(__file__).parent
    return package / "bundled" / name if (package / "bundled").is_dir() else package.parent / name
