"""Templates, and users' text in C."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path

_TEMPLATES = Path(__file__).parent / "template"
_HARMLESS = re.compile(rb"[A-Za-z0-9 _.,:;/()\[\]{}<>=+^'-]")  # no star, so no comment's end


def escaped(text: str) -> str:
    """For a string."""
    every = (bytes([each]) for each in text.encode(errors="surrogateescape"))
    return "".join(b.decode() if _HARMLESS.match(b) else f"\\{b[0]:03o}" for b in every)


def readable(text: str) -> str:
    """For a comment. Letters of any script stay as they are."""
    return "".join(each if each.isalnum() else escaped(each) for each in text)


def template(name: str) -> str:
    return (_TEMPLATES / f"{name}.in").read_text(encoding="utf-8")


def filled(text: str, words: Mapping[str, object]) -> str:
    return re.sub(r"@(\w+)@", lambda found: str(words[found[1]]), text)
