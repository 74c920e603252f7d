"""TOML as editors save it."""

import pytest

from flowrtt.common.toml_file import read_toml
from flowrtt.errors import FlowrttError


@pytest.mark.parametrize(("comment", "encoding"), [("débit", "cp1252"), ("表示", "cp932")])
def test_a_comment_may_be_in_a_code_page_but_a_value_may_not(tmp_path, comment, encoding):
    path = tmp_path / "flowrtt.toml"
    path.write_bytes(f'# {comment}\noutput = "a#b"  # {comment}\n'.encode(encoding))
    assert read_toml(path) == {"output": "a#b"}
    path.write_bytes(f'\noutput = "a#{comment}"\n'.encode(encoding))
    with pytest.raises(FlowrttError, match="line 2: this is not UTF-8"):
        read_toml(path)


def test_a_pasted_space_is_named(tmp_path):
    (tmp_path / "flowrtt.toml").write_text("interval =\N{NO-BREAK SPACE}2\n", "utf-8")
    with pytest.raises(FlowrttError, match="no-break space"):
        read_toml(tmp_path / "flowrtt.toml")


@pytest.mark.parametrize("text", ["a = " + "[" * 9999, "a = " + "{b = " * 9999])
def test_deep_nesting_is_refused(tmp_path, text):
    (tmp_path / "deep.toml").write_text(text)
    with pytest.raises(FlowrttError, match="too deeply"):
        read_toml(tmp_path / "deep.toml")
