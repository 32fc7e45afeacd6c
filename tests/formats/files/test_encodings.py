import gzip
import io
import tracemalloc
import zipfile

import pytest

from streamcalc.core.errors import InputError
from streamcalc.core.limits import MAX_UNPACKED_BYTES
from streamcalc.formats.definitions.catalog import RULEBOOKS, read_family
from streamcalc.formats.files import encodings as text
from streamcalc.formats.files.encodings import read_lines, read_text

TEXT = 'name = "Société € Générale"\nlevel = 1000\n'


def zipped(**files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_encoding_and_line_end(save, encoding, line_end):
    assert read_text(save(TEXT.replace("\n", line_end), encoding=encoding)) == TEXT


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_definition_saved_on_windows(save, encoding):
    shipped = RULEBOOKS / "india-futures.toml"
    saved = ("# Révisé\n" + shipped.read_text()).replace("\n", "\r\n")
    assert read_family(save(saved, shipped.name, encoding)) == read_family(shipped)


def test_a_guessed_code_page_is_announced(save, caplog):
    read_text(save(TEXT, encoding="cp1252"))
    assert "read as cp1252" in caplog.text


@pytest.mark.parametrize(
    ("name", "encoding"), [("Сбербанк", "cp1251"), ("工商银行", "gbk"), ("トヨタ", "cp932")]
)
def test_other_code_pages_need_the_flag(save, name, encoding):
    path = save(f"company\n{name}\n", encoding=encoding)
    with pytest.raises(InputError, match=r"line 2.*--encoding"):
        read_text(path)
    assert read_text(path, encoding) == f"company\n{name}\n"


def test_the_flag_leaves_utf8_files_alone(save):
    late = "\n" * 100_000 + TEXT
    assert read_text(save(late), "cp1251") == late


def test_accents_are_composed(save):
    assert read_text(save("Nestle\u0301")) == "Nestl\u00e9"


@pytest.mark.parametrize("pack", [gzip.compress, lambda data: zipped(inner=data)])
def test_packing_is_seen_through_and_a_cut_is_noticed(save, pack):
    packed = pack(TEXT.encode())
    assert read_text(save(packed)) == TEXT
    with pytest.raises(InputError, match="damaged or cut short"):
        read_text(save(packed[:-9]))


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (zipped(a="1", b="2"), "holds 2 files"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old or protected Excel"),
        (TEXT.encode("utf-16")[:-1], "not utf-16 text throughout"),
    ],
)
def test_what_is_not_one_text(save, content, complaint):
    with pytest.raises(InputError, match=complaint):
        read_text(save(content))


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: cannot be read: No such file"):
        read_text(tmp_path / "absent.csv")


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda data: zipped(inner=data)])
def test_the_limit_is_on_the_unpacked_size(save, monkeypatch, pack):
    monkeypatch.setattr(text, "MAX_TABLE_BYTES", 100_000)
    with pytest.raises(InputError, match="limit of 100,000 bytes"):
        read_text(save(pack(b"0123456789\n" * 10_000)))


def test_an_endless_line_is_refused_in_bounded_memory(save):
    path = save(gzip.compress(b"x" * (1 << 20)) * 1000)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="line 1: longer than"):
            list(read_lines(path, None, MAX_UNPACKED_BYTES))
        assert tracemalloc.get_traced_memory()[1] < 20 << 20
    finally:
        tracemalloc.stop()
