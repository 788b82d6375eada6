"""Units as this field spells them, rewritten as UDUNITS reads them."""

import re
import unicodedata

_DEGREES = r"(?:°|deg\.?|degrees?|grad)[ _-]*"
# Tried in order on the whole text, without regard to case.
_WHOLE = {
    rf"({_DEGREES})?(c|celsius|celcius|centigrade)|oc": "degC",
    rf"({_DEGREES})?(f|fahrenheit)": "degF",
    rf"({_DEGREES})?(k|kelvins?)": "K",
    rf"°|deg\.?|degrees?|{_DEGREES}(e|east|n|north|t|true)": "degree",
    r"kts?|kn|knots?": "knot",
    r"mph": "mile/hour",
    r"kph|kmh|kmph": "km/hour",
    r"mps|ms-1": "m s-1",  # UDUNITS would read the second as per millisecond
    r"cms-1": "cm s-1",
    r"m2s-2": "m2 s-2",
    r"pas-1": "Pa s-1",
    r"wm-2": "W m-2",
    r"mb|mbars?|hpa|millibars?": "hPa",
    r"dbars?|decibars?": "dbar",
    r"in\.? ?hg": "inch_Hg",
    r"gpm|masl|m ?a\.?[sg]\.?l\.?|m ?a?msl|meters?|metres?": "m",
    r"gpdm|gpdam": "dam",
    r"-|none|fraction|unitless|dimensionless|\(?0 ?- ?1\)?|1\.0*": "1",
    r"percent|per ?cent|pct|% ?rh|vol\.? ?%": "%",
    r"psu|pss([ -]?(19)?78)?|practical[ _]salinity([ _]units?)?": "psu",
    r"0\.001|1\.?e-0?3|‰|per ?mille?": "1e-3",
    r"dbz": "dBZ",
}
# Each word in a product; one that is absent keeps its case, since Mm is not mm.
_WORDS = {
    **{word: word for word in ("kg", "km", "cm", "mol", "day", "min", "hour", "ppm", "ppb", "ppt")},
    **{f"pp{size}{by}": f"pp{size}{by}" for size in "mbt" for by in "vm"},
    **dict.fromkeys(("sec", "secs"), "s"),
    **dict.fromkeys(("hr", "hrs"), "hour"),
    "pa": "Pa",
    "hpa": "hPa",
    "kpa": "kPa",
}
_RUN_TOGETHER = re.compile(r"\b([kmun]?g)(kg|m)(?=-\d)|\b(m3)(m)(?=-3)|\b([munp]?mol)(mol)(?=-1)")


def standard(units: str) -> str:
    """The spelling by which units are compared and converted."""
    text = unicodedata.normalize("NFKC", units.replace("º", "°").replace("˚", "°")).strip()
    text = re.sub(r"\*\*|\^|[{}]", "", text.translate({0x2212: "-", 0x3BC: "u", 0xB7: " "}))
    text = re.sub(r"(?<=[a-zA-Z])\((-?\d)\)", r"\1", " ".join(text.split()))
    text = re.sub(r"(?<=mol-1) dry( air)?$", "", text)
    for pattern, spelling in _WHOLE.items():
        if re.fullmatch(pattern, text, re.IGNORECASE):
            return spelling
    if text.isupper() and re.fullmatch(
        r"([KCMU]?[MG]|S(?!/)|H)\d?([ /.]+([KCM]?[MG]|S|H|L)-?\d?)*", text
    ):
        text = text.lower()  # from a program that knows only capitals: no megametres or siemens
    text = _RUN_TOGETHER.sub(lambda match: " ".join(filter(None, match.groups())), text)
    return re.sub(r"[A-Za-z]+", lambda word: _WORDS.get(word[0].lower(), word[0]), text)
