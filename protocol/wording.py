"""Sentences that can be put in each reader's unit and words, without being parsed.

`say` fills in a template, and the sentence remembers where its energies, settings and options stand:

    say("This steepens the profile by {bias:.1f kT}. Set `filtered`.", bias=0.8)

| In a template | It gives |
|---|---|
| `{bias:.2g kT}` | An energy in kT, followed by its unit |
| `{low:.2g energy}` | An energy in kT whose unit comes later in the sentence |
| `{used:# usable pull}` | A count with its noun, as in "1 usable pull" or "1,200 usable pulls" |
| `` `force_scale` `` | A setting, which a terminal spells as an option and a page as a label |
| `` `--map {channel}=NAME` `` | An option of the readers with any value, which a page replaces by its control |
| Two backticks | One backtick, as round the name of a channel |

A template is always a literal of ours. Users' text goes in as a value, and so stays text.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from string import Formatter
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, model_validator


class Term(BaseModel):
    """Words that a reader may want put otherwise: an `energy` in kT, or the key of a `setting` or an `option`."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    text: str
    energy: float | None = None
    setting: str | None = None
    option: str | None = None


Part = str | Term


class Text(str):
    """A string that keeps its `parts` and their `values`. `+` and `joined` keep them; f-strings do not."""

    parts: tuple[Part, ...]
    values: dict[str, Any]

    def __new__(cls, parts: Iterable[Part] = (), values: Mapping[str, Any] | None = None) -> Self:
        merged: list[Part] = []
        for part in parts:
            if isinstance(part, str) and merged and isinstance(merged[-1], str):
                merged[-1] += part
            elif part:
                merged.append(part)
        text = super().__new__(cls, "".join(part if isinstance(part, str) else part.text for part in merged))
        text.parts, text.values = tuple(merged), dict(values or {})
        return text

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Text, (self.parts, self.values)

    def __add__(self, other: str) -> "Text":
        return joined("", [self, other])

    def __radd__(self, other: str) -> "Text":
        return joined("", [other, self])

    def worded(self, word: Callable[[Term], str]) -> "Text":
        """The same sentence, with each term written as `word` gives it."""
        parts = (part if isinstance(part, str) else part.model_copy(update={"text": word(part)}) for part in self.parts)
        return Text(parts, self.values)


def as_text(words: str) -> Text:
    return words if isinstance(words, Text) else Text([words])


def joined(separator: str, pieces: Iterable[str]) -> Text:
    """Like `separator.join(pieces)`, leaving out empty pieces."""
    texts = [as_text(piece) for piece in pieces if piece]
    parts = [part for text in texts for part in (separator, *text.parts)]
    return Text(parts[1:], {name: value for text in texts for name, value in text.values.items()})


def say(template: str, /, **values: Any) -> Text:
    """Fill in a template. A value that is itself a `Text` brings its own terms and values along."""
    parts: list[Part] = []
    for place, piece in enumerate(template.split("`")):
        if place % 2 == 0:
            parts += _filled(piece, values)
        elif not piece:
            parts.append("`")
        elif (name := piece.format(**values)).startswith("--"):
            parts.append(Term(text=name, option=name.split()[0][2:].replace("-", "_")))
        else:
            parts.append(Term(text=name, setting=name))
    inner = {name: each for text in values.values() if isinstance(text, Text) for name, each in text.values.items()}
    return Text(parts, inner | {name: value for name, value in values.items() if not isinstance(value, Text)})


def _filled(template: str, values: Mapping[str, Any]) -> Iterator[Part]:
    formatter = Formatter()
    for literal, field, spec, conversion in formatter.parse(template):
        yield literal
        if field is None:
            continue
        value = formatter.convert_field(formatter.get_field(field, (), values)[0], conversion)
        digits, _, kind = (spec or "").partition(" ")
        if kind in ("kT", "energy"):
            text = format(value, digits) + (" kT" if kind == "kT" else "")
            yield Term(text=text, energy=float(value)) if abs(value) < float("inf") else text
        elif digits == "#":
            yield counted(value, kind)
        elif isinstance(value, Text):
            yield from value.parts
        else:
            yield format(value, spec or "")


class Worded(BaseModel):
    """`parts` is `message` again, cut where a term stands. It is empty for a message that has none."""

    message: str
    parts: list[Part] = []

    @model_validator(mode="before")
    @classmethod
    def _keep_terms(cls, given: Any) -> Any:
        return given | _fields_of(given["message"]) if _has_text(given) else given

    @property
    def text(self) -> Text:
        """The message, to be built into a longer sentence."""
        return Text(self.parts or [self.message])

    def saying(self, message: str) -> Self:
        return self.model_copy(update=_fields_of(as_text(message)))


def _has_text(given: Any) -> bool:
    return isinstance(given, dict) and isinstance(given.get("message"), Text)


def _fields_of(text: Text) -> dict[str, Any]:
    has_terms = any(isinstance(part, Term) for part in text.parts)
    return {"message": str.__str__(text), "parts": list(text.parts) if has_terms else []}


def counted(count: int, noun: str) -> str:
    """Such as "1 pull" or "1,200 pulls"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
