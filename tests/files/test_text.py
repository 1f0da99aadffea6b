"""Text that is not valid Unicode."""

import pytest

from pdem.files.text import read_text


@pytest.mark.parametrize(
    ("data", "text"),
    [
        ("Größe, Höhe, Länge".encode() + b" \xe9", "Größe, Höhe, Länge \ufffd"),
        ("Größe, Höhe, Länge".encode("cp1252"), "Größe, Höhe, Länge"),
        ("时间,位移".encode("gbk"), "时间,位移"),
    ],
)
def test_letters_survive_a_stray_byte_or_a_code_page(tmp_path, data, text):
    (tmp_path / "text").write_bytes(data)
    with pytest.warns(UnicodeWarning):
        assert read_text(tmp_path / "text") == text
