"""One spelling for each word and amount of a purpose, so that a phrase is written only once.

`Fv Spl-Rs.10/-tore1` becomes `face value spl - ₹10 to ₹1`. A word that is not known stays as it is.
"""

import re
from decimal import Decimal

from streamcalc.importers.purposes import NotUnderstood

# NSE's abbreviations and recurring slips. `spl` is special or split, and `int` is interim or interest:
# only the phrase tells which.
_SPELLINGS = {
    "dividend": "div divi divd divid dividends divdend dividned divided divident dividen ividend",
    "interim": "intrm intm interm intrim",
    "final": "fin fnl",
    "special": "spcl specl",
    "bonus": "bon",
    "rights": "right rght rghts rhts rgts rts",
    "premium": "prem prm",
    "split": "splt",
    "subdivision": "subdiv",
    "consolidation": "consol",
    "face value": "fv",
    "value": "valus val",
    "from": "frm",
    "per": "pr",
    "share": "shares sh shr shs shre",
    "unit": "units",
    "equity": "eq",
    "general": "genral gemeral",
    "meeting": "meeing meting meeeting meetin meteing",
    "purpose": "purposed",
    "paise": "paisa ps",
    "1st": "first ist",
    "2nd": "second iind",
    "3rd": "third iiird",
    "4th": "fourth ivth",
    "5th": "fifth",
}
_WORDS = {spelling: word for word, others in _SPELLINGS.items() for spelling in others.split()}
_WORDS |= {word: word for word in (*_SPELLINGS, "spl", "int", "face", "annual", "agm", "and", "to", "of")}
_KNOWN = "|".join(sorted(_WORDS, key=len, reverse=True))

_DIGITS = r"(?:[1-9]\d{0,2}(?:,\d{2,3}){0,3},\d{3}|\d{1,12})(?:\.\d{1,12})?(?!\d)"
_ONLY = r" ?/(?: ?-|(?= ?(?:to|per|each)))"  # the stroke that closes a sum of rupees
_TOKEN = re.compile(
    rf"(?:r[se]\.? )?(?P<unit>rs|re|inr|rupees?|₹)(?P<gap>[-. ]*)(?P<rupees>{_DIGITS})(?:{_ONLY})?"
    r"|(?P<paise>[1-9]\d{0,2}) ?(?:paise|paisa|ps)\b"
    r"|(?P<ordinal>[1-9](?:st|nd|rd|th))"
    rf"|(?P<number>{_DIGITS})(?P<only>{_ONLY})?"
    r"|(?P<letters>[a-z]+?)(?=r[se][-. ]*\d|[^a-z]|$)(?<!sha)"
    r"|(?P<stop>\.(?!\d))"
    r"|\S",
    re.ASCII,
)
_COMPOUNDS = {
    r"sub[- ]*div(?:ision)?": "subdivision",
    r"extra[- ]*ordinary": "extraordinary",
    r"buy[- ]*back": "buyback",
    r"\be[- ]*voting": "voting",
    r"\bf\.v\b": "fv",
    r"one[- ]*time": "onetime",
    r"/ ?(?=share\b|sh\b|unit\b)(?!share split)": " per ",
}
# Brackets straight after an action's name hold its own terms. After an amount they may hold its parts.
_OWN_BRACKETS = re.compile(r"\b(dividend|bonus|rights|split|subdivision) (?:- )?\( ([^()]*)\) ")


def respelled(purpose: str) -> str:
    """Words, marks and amounts, each followed by one space. An amount of money starts with ₹."""
    text = " ".join(re.sub("[\u2010-\u2014]", "-", purpose).lower().split())
    for pattern, word in _COMPOUNDS.items():
        text = re.sub(pattern, word, text)
    text = "".join(f"{_token(match)} " for match in _TOKEN.finditer(text) if not match["stop"])
    return _OWN_BRACKETS.sub(r"\1 \2", text)


def _token(match: re.Match[str]) -> str:
    if match["rupees"]:
        return "₹" + _amount(match["rupees"], match["unit"], match["gap"])
    if match["paise"]:
        return f"₹{Decimal(match['paise']) / 100}"
    if match["number"]:
        return "₹" + _amount(match["number"]) if match["only"] else match["number"].replace(",", "")
    if letters := match["letters"]:
        words = re.findall(_KNOWN, letters)  # older lines run them together: Intdiv, Fvsplt
        return " ".join(map(_WORDS.__getitem__, words)) if "".join(words) == letters else letters
    return match[0]


def _amount(digits: str, unit: str = "", gap: str = "") -> str:
    """The dot of `Rs.` is the hazard: it may also be a decimal point."""
    whole = "." not in digits
    stray_dot = gap.endswith(".") and gap != "."
    leading_zero = digits.startswith("0") and digits != "0"
    # Re is the singular, for one rupee or less.
    singular = unit == "re" and digits not in ("0", "1") and ("." in gap or len(digits) > 1)
    if whole and (stray_dot or leading_zero or singular):
        digits = digits.replace(",", "")
        raise NotUnderstood(f"an amount may be {int(digits)} rupees or 0.{digits}")
    return digits.replace(",", "")
