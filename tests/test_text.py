import gzip
import io
import random
import subprocess
import sys
import tracemalloc

import pytest

from stream.config.file import load_config
from stream.errors import InputError
from stream.text import decode_text, find_encoding

RUSSIAN = "машина;система\nКамАЗ №5;двигатель\nТБ-1М;гидросистема\n"
WESTERN = "machine;system\nMüller-1;Kühlsystem\nN° 2;boîte à vitesses, 12 €\n"
ROW = "M-1;2026-03-02;1204.5;\n"
UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        *((RUSSIAN, name) for name in (*UNICODE, "windows-1251", "cp866")),
        *((RUSSIAN * 200, name) for name in UNICODE),
        (RUSSIAN.replace("№", ""), "koi8-r"),
        (WESTERN, "windows-1252"),
        ("machine;system\nТБ-1;двигатель\n", "windows-1251"),
        ("machine\nJosé", "windows-1252"),
        ("a – b “c” 5°", "windows-1251"),
        ("Maszyna;Usterka\nŁadowarka 1;pęknięty wąż\n", "cp1250"),
        ("Μηχάνημα;Βλάβη\n1;διαρροή λαδιού\n", "cp1253"),
        ("Makine;Çalışma saati;Arıza\n1;12;yağ kaçağı\n", "cp1254"),
        ("المعدة;العطل\n1;تسرب الزيت\n", "cp1256"),
        ("Mašīna;Bojājums\n1;eļļas noplūde\n", "cp1257"),
        ("機械;故障\n1号機;油圧ホース破損\n", "cp932"),
        ("设备;故障\n挖掘机1;发动机漏油\n", "gbk"),
        ("設備;故障\n挖土機1;液壓系統漏油\n", "cp950"),
        ("장비;고장\n굴착기1;유압 호스\n", "cp949"),
        ('<?xml version="1.0" encoding="GBK"?><a>挖掘机</a>', "gbk"),
        ('<?xml version="1.0" encoding="windows-1251"?><a>ТБ</a>', "windows-1251"),
        ('<?xml version="1.0" encoding="UTF-16"?><a>é</a>', "utf-8"),
        ("", "utf-8"),
    ],
    ids=lambda value: value[:12],
)
def test_the_encoding_is_told_from_the_bytes(text, encoding):
    assert decode_text(text.encode(encoding), "f") == text


@pytest.mark.parametrize(
    ("word", "encoding"),
    [("двигатель", "cp1251"), ("двигатель", "utf-8"), ("Kühlsystem", "cp1252"), ("发动机漏油", "gbk")],
)
@pytest.mark.parametrize("line_end", ["\n", "\r"])
def test_letters_that_come_late_are_read_right(word, encoding, line_end):
    text = f"{ROW * 50_000}M-2;2026-03-03;7;{word}\n{ROW * 500}".replace("\n", line_end)
    assert decode_text(text.encode(encoding), "f") == text


@pytest.mark.parametrize("start", ["", "x"])
def test_one_long_line_is_not_cut_within_a_character(start):
    assert find_encoding(io.BytesIO((start + "двигатель " * 100_000).encode()), "f") == "utf-8"


@pytest.mark.parametrize("row", [ROW, RUSSIAN], ids=["ASCII", "Russian"])
def test_a_large_file_is_never_held_in_memory(row):
    decode_text(RUSSIAN.encode(), "f")  # This loads chardet's models.
    stream = io.BytesIO(row.encode() * (50_000_000 // len(row.encode())))
    tracemalloc.start()
    try:
        assert find_encoding(stream, "f") == "utf-8"
        assert tracemalloc.get_traced_memory()[1] < 15_000_000
    finally:
        tracemalloc.stop()


def test_plain_ascii_does_not_wait_for_chardet_to_load():
    code = "import sys, stream.text as t; print(t.decode_text(b'a = 1', 'f'), 'chardet' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "a = 1 False\n"


@pytest.mark.parametrize(
    ("written", "given", "found"),
    [("cp1251", "cp866", "cp866"), ("utf-8-sig", "utf-8", "utf-8-sig"), ("utf-16", "cp1251", "utf-16")],
)
def test_only_a_byte_order_mark_outranks_the_given_encoding(written, given, found):
    assert find_encoding(io.BytesIO(RUSSIAN.encode(written)), "f", given) == found


@pytest.mark.parametrize(
    ("data", "given", "line"),
    [
        (b"ok\n" + "Tür".encode("cp1252"), "utf-8", 2),
        (RUSSIAN.encode() * 20_000 + "Tür".encode("cp1252"), None, 60_001),
    ],
    ids=["given", "found"],
)
def test_bytes_that_do_not_decode_are_refused_with_their_line(data, given, line):
    with pytest.raises(InputError, match=rf"f, line {line}: the text is not UTF-8; .*--encoding"):
        find_encoding(io.BytesIO(data), "f", given)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(40), "a file of the type image/png"),
        (gzip.compress(RUSSIAN.encode()), "a file of the type application/gzip"),
        (random.Random(1).randbytes(5_000), "no text"),
    ],
    ids=["picture", "archive", "noise"],
)
def test_a_file_that_is_no_text_is_called_what_it_is(data, cause):
    with pytest.raises(InputError, match=f"f: is {cause}.*--encoding"):
        decode_text(data, "f")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "windows-1251"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_the_configuration_is_read_as_leniently(tmp_path, encoding, line_end):
    lines = ['[batches."трелёвочные"]', "mtbf_norm =\u00a070  # норма", 'observed_from = "new"']
    (tmp_path / "plan.toml").write_bytes(line_end.join(lines).encode(encoding))
    assert load_config(tmp_path / "plan.toml").plan_for("трелёвочные").mtbf_norm == 70
