"""Finding a text file's encoding."""

import codecs
import re
import unicodedata
from dataclasses import dataclass

from charset_normalizer import from_bytes

from app.core.support.words import quoted
from app.files.errors import FileError
from app.files.formats.source import BLOCK, Source, check_rows

_MARKS = {
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1258), 874, 932, 950)] + ["gb18030"]
_FOREIGN_WORD = re.compile(rb"[A-Za-z]*[\x80-\xff][\x40-\x7a\x80-\xff]*")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")


@dataclass(frozen=True)
class Decoding:
    encoding: str
    head: str
    """The first block of text."""
    long_lines: bool
    """Whether a line runs through a whole block."""
    warning: str | None = None


def decoding_of(source: Source, asked: str | None) -> Decoding:
    """A byte-order mark decides, then the option, then UTF-8 if all the file is valid in it."""
    start = source.head(4096)
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    stated = marked or asked or _unmarked_utf_16(start)
    if (
        not stated
        and len(_CONTROL.findall(start.rstrip(b"\0").decode("latin-1"))) > len(start) / 20
    ):
        raise FileError("This is not a table. Give CSV, TSV, text, JSON Lines, xlsx or Parquet.")
    try:
        return _checked(source, stated or "utf-8")
    except FileError as error:
        if stated or not error.option:
            raise
        not_utf_8 = error
    words = _foreign_words(source)
    # Words that are valid UTF-8 beside others that are not: two files were joined.
    if sum(map(_is_utf_8, words)) > len(words) / 4 or not (page := _code_page(words)):
        raise not_utf_8
    decoding = _checked(source, page)
    warning = (
        f"The file is not UTF-8, so it was read as {page}, which gives "
        f"{quoted(words[0].decode(page, 'replace'))}. If that is misspelled, set `encoding`."
    )
    return Decoding(page, decoding.head, decoding.long_lines, warning)


def _unmarked_utf_16(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _checked(source: Source, encoding: str) -> Decoding:
    head, long_lines, lines = "", False, 0
    try:
        decoder = codecs.getincrementaldecoder(encoding)()
        for block in source.blocks():
            text = decoder.decode(block)
            ends = text.count("\n") or text.count("\r")
            head, lines = head or text, lines + ends
            long_lines |= len(block) == BLOCK and not ends
            check_rows(lines)
        decoder.decode(b"", final=True)
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            lines += error.object[: error.start].count(b"\n")
        raise FileError(
            f"This is not {encoding.removesuffix('-sig')} text. Save the file as UTF-8, or give "
            "its encoding in `encoding`, such as cp1252.",
            row=lines + 1,
            option="encoding",
        ) from None
    return Decoding(encoding, head, long_lines)


def _foreign_words(source: Source) -> list[bytes]:
    """A sample of the distinct words that are not ASCII, which alone tell code pages apart."""
    words: dict[bytes, None] = {}
    for block in source.blocks():
        if not block.isascii():
            for piece in re.split(rb"[\x00-\x2f:-?]+", block):
                if not piece.isascii() and (word := _FOREIGN_WORD.search(piece[:200])):
                    words[word[0]] = None
        if words and (len(words) > 500 or len(block) == BLOCK):
            break
    return list(words)[:500]


def _is_utf_8(word: bytes) -> bool:
    try:
        return all(unicodedata.name(character, "") for character in word.decode())
    except UnicodeDecodeError:
        return False


def _code_page(words: list[bytes]) -> str | None:
    if not words:
        return None
    # Statistical detection is poor on a few short names, and Western Europe's page is the usual.
    if all(_is_western(word.decode("cp1252", "replace")) for word in words):
        return "cp1252"
    sample = b" ".join(words)
    # Every Korean syllable is also a Chinese character, so only many of them show the language.
    korean = set(re.findall(r"[^\x00-\x7f]", sample.decode("euc-kr", "replace")))
    if all("\uac00" <= letter <= "\ud7a3" for letter in korean):
        return "cp949" if len(korean) >= 12 else None
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else None


def _is_western(word: str) -> bool:
    """Accents come singly or in pairs, and symbols stand outside words."""
    return "\ufffd" not in word and not re.search(
        r"[^\x00-\x7f]{3}|[a-z][\xa1-\xaf\xb1\xb6-\xb9\xbb-\xbf][a-z]|[\xa3\xa5\xaf]\w\w", word
    )
