import pytest

from spex_agents.encoding import read_text
from spex_agents.errors import InputError

TEXT = 'name = "Zoë 💶"\nthreshold = 0.8\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_unicode_form_gives_the_same_text(tmp_path, encoding, mark, line_end):
    path = tmp_path / "policy.toml"
    path.write_bytes((mark + TEXT.replace("\n", line_end)).encode(encoding))
    assert read_text(path) == TEXT


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (
            "a = 1\r\nb = 'é'".encode("cp1252"),
            r"policy.toml:2: .*UTF-8 \(byte 0xe9\).*Windows-1252",
        ),
        ("a = 1".encode("utf-16")[:-1], r"policy.toml:1: .*UTF-16-LE .*truncated"),
        (b"PK\x03\x04rest", "policy.toml: this is a ZIP archive"),
    ],
)
def test_other_bytes_are_named_and_not_guessed_at(tmp_path, data, message):
    path = tmp_path / "policy.toml"
    path.write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_text(path)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.toml: No such file"):
        read_text(tmp_path / "absent.toml")


def test_an_empty_file_is_empty_text(tmp_path):
    (tmp_path / "empty").touch()
    assert read_text(tmp_path / "empty") == ""
