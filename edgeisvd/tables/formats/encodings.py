"""Finds the encoding of a text."""

import codecs
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from typing import IO

from edgeisvd.tables.formats.containers import start_of
from edgeisvd.tables.formats.limits import LONGEST_LINE

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
CODE_PAGES = "cp1252 cp1250 cp1251 cp1253 cp1254 cp932 gb18030 cp950 cp949 cp850 mac_roman"


def find_encoding(
    content: IO[bytes], wanted: Sequence[str], on_guess: Callable[[str], None]
) -> str:
    """`wanted` names help to tell one code page from another."""
    start = start_of(content, 4096)
    for mark, encoding in MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 8 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    if all(map(bytes.isascii, iter(partial(content.read, 1 << 16), b""))):
        return "utf-8"
    content.seek(0)
    lines = iter(partial(content.readline, LONGEST_LINE), b"")
    foreign = b"".join(islice((line[:65536] for line in lines if not _is_utf8(line)), 50))[:65536]
    if not foreign:
        return "utf-8"
    special = [name.strip("*?").casefold() for name in wanted if not name.isascii()]
    # A UTF-8 header over a few damaged lines is still UTF-8.
    texts = {"utf-8": start.decode(errors="replace")}
    texts |= {page: foreign.decode(page, "replace") for page in CODE_PAGES.split()}
    for page, text in texts.items():
        if special and all(name in text.casefold() for name in special):
            return page
    page = _likely_code_page(foreign)
    on_guess(page)
    return page


def _is_utf8(line: bytes) -> bool:
    return line.isascii() or "\ufffd" not in line.decode(errors="replace")


def _likely_code_page(sample: bytes) -> str:
    # A few accents and units among ASCII say too little for statistics, and are mostly Western.
    if not any(min(sample[i : i + 3]) > 127 for i in range(len(sample) - 2)):
        return "cp1252"
    from charset_normalizer import from_bytes

    guess = from_bytes(sample, cp_isolation=CODE_PAGES.split()).best()
    return guess.encoding if guess else "cp1252"
