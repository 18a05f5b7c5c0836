"""Comments and titles, in files of numbers, that change what the numbers mean."""

import re
from dataclasses import dataclass

from qbb.formats.notes import FileWarnings
from qbb.formats.numbers import remarks
from qbb.formats.text import NUMBER, at_line, finite, quoted

_LEAD = r"(?:[#%/\s]|c\s)*+"
_SETTING = re.compile(
    rf"{_LEAD}(?:(?:objective|energy)[ _]?)?(?:(?P<offset>offset|constant)|scale)"
    rf"(?:[ _](?:term|factor))?[\s:=]*+(?P<value>[+-]?{NUMBER})\s*",
    re.IGNORECASE | re.ASCII,
)
_CHOICE = re.compile(
    rf"{_LEAD}(?:(?:vartype|(?:variable_)?domain)[\s:=]++(?P<kind>spin|binary|bool(?:ean)?)"
    r"|(?:obj(?:ective)?[ _]?)?sense[\s:=]++(?P<sense>max|min)(?:imi[sz]e|imum)?)\s*",
    re.IGNORECASE,
)
_MENTION = re.compile(r"offset|constant|\bscal(e|ing)|\bshift|multipl[iy]|divided", re.IGNORECASE)
_SPINS = re.compile(r"\b(spins?|ising)\b", re.IGNORECASE)


@dataclass
class Settings:
    """The objective is scale * (the listed terms + offset)."""

    offset: float = 0.0
    scale: float = 1.0
    spins: bool | None = None


def format_by_comment(text: str) -> str | None:
    """Some comments are found only at the top of a QUBO or of an Ising model."""
    if re.search(r"(?i)(vartype|domain)[ \t:=]+spin", text[:4096]):
        return "ising"
    return "qubo" if re.search(r"(?i)objectiveoffset|vartype\W+binary", text[:4096]) else None


def read_settings(text: str, notes: FileWarnings, spins: bool) -> Settings:
    """For a QUBO, or with `spins` an Ising model."""
    settings, given, hint = Settings(), dict[str, float](), None
    for line, remark in remarks(text):
        if found := _SETTING.fullmatch(remark):
            key = "offset" if found["offset"] else "scale"
            if key in given:
                raise at_line(line, f"{quoted(remark)} gives the {key} a second time")
            try:
                given[key] = finite(found["value"], f"the {key}")
            except ValueError as error:
                raise at_line(line, error) from None
            if key == "scale" and given[key] != 1.0:
                notes.warn(line, f"{quoted(remark)} multiplies the objective, with any offset")
        elif (found := _CHOICE.fullmatch(remark)) and found["kind"]:
            settings.spins = found["kind"].lower() == "spin"
        else:
            _check(line, remark, notes)
            hint = hint or ((line, remark) if _SPINS.search(remark) else None)
    if hint and not spins and settings.spins is None:
        cause = "speaks of spins, but the variables are read as 0-1; for spins give --format ising"
        notes.warn(hint[0], f"{quoted(hint[1])} {cause}")
    settings.offset, settings.scale = given.get("offset", 0.0), given.get("scale", 1.0)
    return settings


def check_remarks(text: str, notes: FileWarnings) -> None:
    """For the formats that have no offset and no scale."""
    for line, remark in remarks(text):
        _check(line, remark, notes)


def _check(line: int, remark: str, notes: FileWarnings) -> None:
    if (found := _CHOICE.fullmatch(remark)) and found["sense"]:
        notes.state_sense(line, found["sense"].lower() == "max")
    notes.look_for_maximum(line, remark)
    if _MENTION.search(remark) and re.search("[1-9]", remark):
        notes.warn(line, f"{quoted(remark)} may give an offset or a scale, and qbb ignores it")
