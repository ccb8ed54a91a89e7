import codecs

import pytest

from stream.config.file import load_config
from stream.errors import InputError
from stream.text import decode_text

RUSSIAN = "машина;система\nКамАЗ №5;двигатель\nТБ-1М;гидросистема\n"
WESTERN = "machine;system\nMüller-1;Kühlsystem\nN° 2;boîte à vitesses, 12 €\n"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((RUSSIAN, name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        (RUSSIAN, "windows-1251"),
        (WESTERN, "windows-1252"),
        ("machine\nТБ-1\n", "windows-1251"),
        ("machine\nJosé\n", "windows-1252"),
        ("a – b “c” 5°", "windows-1251"),
        ('<?xml version="1.0" encoding="GBK"?><a>挖掘机</a>', "gbk"),
        ('<?xml version="1.0" encoding="UTF-16"?><a>é</a>', "utf-8"),
    ],
)
def test_the_encoding_is_told_from_the_bytes(text, encoding):
    assert decode_text(text.encode(encoding), "f") == text


@pytest.mark.parametrize(
    "data",
    [
        b"ok\n" + "двигатель насос".encode("cp866"),
        b"ok\n" + "挖掘机 发动机 液压".encode("gbk"),
        b"ok\n" + "Kühler".encode() + " Tür".encode("windows-1252"),
        b"ok\n" + "двигатель".encode("windows-1251") + "\nдвигатель".encode(),
        codecs.BOM_UTF8 + b"ok\n" + "Tür".encode("windows-1252"),
    ],
)
def test_text_that_would_be_garbled_is_refused_with_its_line(data):
    with pytest.raises(InputError, match=r"f, line 2: .*--encoding"):
        decode_text(data, "f")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "windows-1251"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_the_configuration_is_read_as_leniently(tmp_path, encoding, line_end):
    lines = ['[batches."трелёвочные"]', "mtbf_norm =\u00a070  # норма", 'observed_from = "new"']
    (tmp_path / "plan.toml").write_bytes(line_end.join(lines).encode(encoding))
    assert load_config(tmp_path / "plan.toml").plan_for("трелёвочные").mtbf_norm == 70
