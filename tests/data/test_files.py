"""Stored files as people type and save them."""

import re

import pytest
from support import ROOT

from mosverify.cards.process_file import read_process_file
from mosverify.errors import InputError, listed
from mosverify.files import read_text, read_toml
from mosverify.measure.plan_checks import read_plan
from mosverify.qa.acceptance.specification import read_specification


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("ソース表 25℃", "cp932"),
        ("性能", "cp932"),
        ("25 °C", "cp932"),
        ("Größe à 25 °C, 2 µm", "cp1252"),
        ("“été”", "cp1252"),
    ],
)
def test_a_code_page_is_recognised(tmp_path, text, encoding):
    (file := tmp_path / "t.toml").write_bytes(f'name = "{text}"\r\n'.encode(encoding))
    assert read_toml(file) == {"name": text} and read_text(file).endswith('"\n')


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("a = \uff11", "full-width"),
        ("a\u3000= 1", "full-width"),
        ("a = “x”", "typographic quotation"),
        ("a = \u22121", "typographic minus"),
        ("a = 1,5", "decimal point"),
        ('a = "C:\\Users\\x"', "Windows path"),
    ],
)
def test_what_is_not_toml_has_its_cause_named(tmp_path, line, cause):
    (file := tmp_path / "t.toml").write_text(f"b = 1\n{line}\n", "utf-8")
    with pytest.raises(InputError, match=f"line 2.*{cause}"):
        read_toml(file)


@pytest.mark.parametrize(
    ("name", "read"),
    [("plan.toml", read_plan), ("acceptance_1.toml", read_specification), ("nch_1.process.toml", read_process_file)],
)
def test_a_quoted_number_is_read_or_named(tmp_path, name, read):
    text, file = (ROOT / "tests" / "stored" / name).read_text(), tmp_path / name
    file.write_text(text)
    plain, numbers = read(file), list(re.finditer(r"(?<=[=\[,] )-?\d[\d.e+-]*(?=[,\]\n ])", text))
    assert len(numbers) > 3
    for number in numbers[:40]:
        if text[: number.start()].rpartition("\n")[2].count('"') % 2 == 0:
            file.write_text(f'{text[: number.start()]}"{number[0]}"{text[number.end() :]}')
            try:
                assert repr(read(file)) == repr(plain)
            except InputError as error:
                assert f'"{number[0]}" is in quotation marks' in str(error)


def test_a_long_list_is_shortened():
    assert [listed("abcd", most) for most in (2, 4)] == ["a, b and 2 more", "a, b, c, d"]
