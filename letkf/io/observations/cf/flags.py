"""Quality flags of any scheme, brought onto one scale by what their meanings say."""

import re
from collections.abc import Iterator, Sequence
from enum import IntEnum

import numpy as np

from letkf.io.dataset import Dataset, Variable
from letkf.io.observations.cf.values import is_numeric
from letkf.io.observations.flattening import Flattening


class Verdict(IntEnum):
    """The numbers are the column `qc`, which users set limits on."""

    GOOD = 0
    UNCHECKED = 1
    NOT_UNDERSTOOD = 2
    SUSPECT = 3
    BAD = 4


QC_LIMIT = float(Verdict.UNCHECKED)

# Tried in order on a meaning's words, so that `not good` and `no error` come out right.
_WORDS = (
    (
        Verdict.UNCHECKED,
        r"no (qc|quality control)|not (evaluated|checked|applied|tested|assessed|performed)"
        r"|un(known|checked|tested|evaluated)|^raw( data)?$",
    ),
    (Verdict.GOOD, r"^(no|not) (errors?|problems?|flags?|flagged|bad|suspect)( set)?$"),
    (Verdict.BAD, r"(no|not|non) (good|valid|ok|pass\w*|accept\w*|data|usable)|do not use"),
    (
        Verdict.SUSPECT,
        r"suspect|suspicious|questionable|doubtful|dubious|probably bad|correctable"
        r"|indeterminate|(low|poor) quality|interpolated|estimated",
    ),
    (
        Verdict.BAD,
        r"bad|fail\w*|invalid|missing|reject\w*|error|erroneous|fault\w*|wrong|worst|spike"
        r"|inversion|duplicate|range out"
        r"|out of \w+|outside|nonfunctional|malfunction\w*|unusable|contaminat\w+",
    ),
    (
        Verdict.GOOD,
        r"good|pass(ed)?|ok|valid|accept(ed|able)|best|excellent|nominal|correct|changed"
        r"|high quality",
    ),
)
_OF_QUALITY = re.compile(r"(?i)(?<![a-z])(qc|qa|qartod)(?![a-z])|quality")
_OF_THE_REPORT = re.compile(r"(?i)qc|flags?|(qc|quality)_(flags?|level|control)")
_OCEANSITES = (
    "no_qc good probably_good correctable bad changed not_used nominal interpolated missing"
)
_QARTOD = {1: "pass", 2: "not_evaluated", 3: "suspect", 4: "fail", 9: "missing"}


def _verdict(meaning: str, of_place: bool) -> Verdict | None:
    words = re.sub(r"[\W_]+", " ", meaning.lower()).strip()
    if of_place and re.search("interpolated|estimated", words):
        return Verdict.UNCHECKED  # as every position of a glider under water is
    return next((v for v, form in _WORDS if re.search(rf"\b(?:{form})\b", words)), None)


def is_flag(variable: Variable) -> bool:
    """Whether it holds flags rather than measurements."""
    name = variable.text("standard_name")
    return (
        bool(
            variable.text("flag_meanings") and variable.attrs.keys() & {"flag_values", "flag_masks"}
        )
        or name.endswith(("status_flag", "quality_flag", "data_quality"))
        or bool(re.fullmatch(r"(?i)qc_.+|.+_(qc|quality_control|flags?)", variable.name))
        or bool(_OF_THE_REPORT.fullmatch(variable.name))
    )


def flags_of(dataset: Dataset, variable: Variable) -> list[Variable]:
    """Those that it names, and those that are named after it."""
    group, slash, name = variable.name.rpartition("/")
    names = variable.text("ancillary_variables").replace(",", " ").split()
    names += [f"{name}_QC", f"{name}_qc", f"{name}_quality_control", f"qc_{name}"]
    names += [f"{name}_flag", f"{name}_qc_flag", f"{name}_quality_flag"]
    names += ["POSITION_QC"] * (name == "LATITUDE")
    named = (dataset.variables.get(group + slash + name) for name in dict.fromkeys(names))
    return [flag for flag in named if flag is not None and is_flag(flag)]


def unclaimed_flags(dataset: Dataset) -> list[Variable]:
    """Those that are no variable's own."""
    variables = dataset.variables.values()
    claimed = {flag.name for variable in variables for flag in flags_of(dataset, variable)}
    return [v for v in variables if is_flag(v) and v.name not in claimed]


def is_of_the_report(flag: Variable) -> bool:
    """Whether its name, such as `qc`, points to no variable in particular."""
    return bool(_OF_THE_REPORT.fullmatch(flag.name))


def _listed(flag: Variable, attribute: str) -> list[int] | None:
    given = flag.attrs.get(attribute)
    if given is None:
        return None
    if isinstance(given, str | bytes):  # as some writers have it: "1b, 2b"
        return [int(number) for number in re.findall(r"-?\d{1,18}", str(given))]
    numbers = np.ravel(given)
    if numbers.dtype.kind not in "fiu" or not np.isfinite(numbers).all():
        return []
    is_unsigned = numbers.dtype == flag.dtype != flag.stored_dtype
    return (
        numbers.astype(flag.stored_dtype if is_unsigned else numbers.dtype)
        .astype(np.int64)
        .tolist()
    )


class Scheme:
    """What the numbers of one variable of flags mean."""

    def __init__(self, dataset: Dataset, flag: Variable, of_place: bool) -> None:
        self._values, self._masks = _listed(flag, "flag_values"), _listed(flag, "flag_masks")
        meanings = _meanings(flag, "flag_assessments") or _meanings(flag, "flag_meanings")
        said = " ".join(map(flag.text, ("conventions", "standard_name", "long_name"))).lower()
        if not meanings:
            if "oceansites" in said:
                self._values, meanings = list(range(10)), _OCEANSITES.split()
            elif "qartod" in said or re.search(r"(aggregate|_test)_quality_flag", said):
                self._values, meanings = list(_QARTOD), list(_QARTOD.values())
            elif bits := dict(_assessed_bits(dataset, flag)):
                self._values, self._masks, meanings = None, list(bits), list(bits.values())
        lists = [numbers for numbers in (self._values, self._masks) if numbers is not None]
        if not lists or any(len(numbers) != len(meanings) for numbers in lists):
            self._values, self._masks, meanings = [], None, []
        self._verdicts = [_verdict(meaning, of_place) for meaning in meanings]
        # Beside `good`, or in a flag of quality, a meaning that we do not know may be a fault.
        self._is_strict = (
            not meanings
            or bool(_OF_QUALITY.search(f"{flag.name} {said}"))
            or (self._masks is None and Verdict.GOOD in self._verdicts)
        )
        self.says_quality = self._is_strict or any(v is not None for v in self._verdicts)

    def verdicts(self, numbers: np.ndarray) -> np.ndarray:
        """A missing flag is unchecked."""
        present = abs(numbers) < 2.0**63
        codes = np.where(present, numbers, 0).astype(np.int64)
        otherwise = Verdict.NOT_UNDERSTOOD if self._is_strict else Verdict.GOOD
        worst = np.full(codes.shape, -1, np.int8)
        for k, verdict in enumerate(self._verdicts):
            bits = codes if self._masks is None else codes & self._masks[k]
            applies = bits != 0 if self._values is None else bits == self._values[k]
            worst = np.maximum(
                worst, np.where(applies, otherwise if verdict is None else verdict, -1)
            )
        unlisted = (
            np.where(codes == 0, Verdict.GOOD, otherwise) if self._masks else Verdict.NOT_UNDERSTOOD
        )
        return np.where(present, np.where(worst < 0, unlisted, worst), Verdict.UNCHECKED).astype(
            np.int8
        )


def _meanings(flag: Variable, attribute: str) -> list[str]:
    given = flag.attrs.get(attribute, "")
    if isinstance(given, list):
        return [str(meaning) for meaning in given]
    return str(given).replace(",", " ").split()


def _assessed_bits(dataset: Dataset, flag: Variable) -> Iterator[tuple[int, str]]:
    """ARM's files assess each bit in an attribute, of the flag or of the file."""
    for bit in range(1, 33):
        shared = dataset.attrs.get(f"qc_bit_{bit}_assessment", "")
        if assessment := flag.text(f"bit_{bit}_assessment") or str(shared):
            yield 1 << (bit - 1), assessment


def _numbers(flat: Flattening, flag: Variable) -> np.ndarray:
    if is_numeric(flag):
        return flat.numbers(flag)
    distinct, which = np.unique(texts := flat.texts(flag), return_inverse=True)
    digits = [float(t) if t.isdigit() else -1.0 if t else np.nan for t in distinct.tolist()]
    return np.array(digits)[which].reshape(texts.shape)


def worst_verdicts(
    dataset: Dataset,
    flat: Flattening,
    flags: Sequence[Variable],
    inferences: list[str],
    of_place: bool = False,
) -> np.ndarray | None:
    """For each value; None if no flag speaks of quality."""
    worst = None
    for flag in flags:
        scheme = Scheme(dataset, flag, of_place)
        if not scheme.says_quality:
            inferences.append(f"has the flag {flag.name}, which is ignored: it names no fault")
            continue
        own = np.array(Verdict.NOT_UNDERSTOOD, np.int8)
        if flat.fits(flag):
            own = scheme.verdicts(_numbers(flat, flag))
        if (own == Verdict.NOT_UNDERSTOOD).any():
            inferences.append(
                f"has flags in {flag.name} that are not understood. Their rows have qc 2, and are"
                " used only with qc_limit = 2"
            )
        worst = worse(worst, own)
    return worst


def worse(one: np.ndarray | None, other: np.ndarray | None) -> np.ndarray | None:
    """Of two arrays of verdicts, either of which may be absent."""
    return other if one is None else one if other is None else np.maximum(one, other)
