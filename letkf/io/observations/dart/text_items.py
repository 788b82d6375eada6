"""The observations in a piece of an obs_seq file's text, found among its numbers and words."""

import numpy as np

from letkf.io.observations.dart.sequence import Header, Location, Rows

_NOT_FINITE = ("NaN", "nan", "NAN", "Inf", "inf", "Infinity")
_SIGNED = tuple(sign + word for sign in ("", "+", "-") for word in _NOT_FINITE)
_LABELS = ("OBS", "obdef", "kind", "mw", "visir", "dir3d", "external_FO", "GPSEXC")
_WORDS = (*_SIGNED, *_LABELS, *(location.value for location in Location))
_SPELLINGS = np.array(_WORDS, "S16").view(np.uint8).reshape(len(_WORDS), -1)
_LINKS = 3
_CHANNEL_AFTER = {"mw": 6, "visir": 8}  # the angles, then platform, satellite, sensor and channel


class ItemError(ValueError):
    """A fault that lies so many line ends into the piece."""

    def __init__(self, fault: str, line_ends: int) -> None:
        super().__init__(fault)
        self.line_ends = line_ends


class Items:
    """A piece of whole observations. Positions in it count items."""

    def __init__(self, piece: bytes, header: Header) -> None:
        from letkf.kernels import fortran_text  # slow, and other formats do without it

        text, room = np.frombuffer(piece, np.uint8), len(piece) // 3
        while True:
            values, tags, lines = np.empty(room), np.empty(room, np.int8), np.empty(room, np.int32)
            count = fortran_text.split_items(text, _SPELLINGS, values, tags, lines)
            if count <= room:
                break
            if count > 1000 * len(piece) or count > 1e8:
                raise ItemError("the repeat counts from here on are too large", 1)
            room = count
        self._values, self._tags, self._lines = values[:count], tags[:count], lines[:count]
        self._is_number = (self._tags >= fortran_text.NUMBER) & (self._tags < len(_SIGNED))
        self._header = header
        self._starts = self._where("OBS")
        self._ends = np.append(self._starts[1:], count)
        self._definitions = self._starts + 2 + len(header.labels) + _LINKS
        self.keys = self._numbers(self._starts + 1, "the number after OBS")
        self._expect(self._definitions, "obdef", f"{len(header.labels)} values and 3 links")

    def _where(self, word: str) -> np.ndarray:
        return np.flatnonzero(self._tags == _WORDS.index(word))

    def _require(self, holds: np.ndarray, at: np.ndarray, fault: str) -> None:
        if not holds.all():
            raise ItemError(fault, int(self._lines.take(at[~holds].min(), mode="clip")))

    def _expect(self, at: np.ndarray, word: str, after: str) -> None:
        is_there = (self._tags.take(at, mode="clip") == _WORDS.index(word)) & (at < self._ends)
        self._require(is_there, at, f"`{word}` should follow {after}")

    def _numbers(self, at: np.ndarray, what: str) -> np.ndarray:
        is_there = self._is_number.take(at, mode="clip") & (at < len(self._values))
        self._require(is_there, at, f"{what} is missing, or is no number")
        return self._values[at]

    def _integers(self, at: np.ndarray, what: str) -> np.ndarray:
        values = self._numbers(at, what)
        is_integer = (values == np.rint(values)) & (abs(values) < 2**31)
        self._require(is_integer, at, f"{what} is no whole number")
        return values

    def _labelled(self, word: str) -> tuple[np.ndarray, np.ndarray]:
        """The observations that have this word, and where."""
        at = self._where(word)
        return np.searchsorted(self._starts, at) - 1, at

    def location(self) -> Location:
        """That of the first observation."""
        at = self._definitions[:1] + 1
        for location in Location:
            if self._tags.take(at[0], mode="clip") == _WORDS.index(location.value):
                return location
        known = ", ".join(location.value for location in Location)
        raise ItemError(f"the location is none of {known}", int(self._lines[at[0] - 1]) + 1)

    def rows(self, location: Location, members: int) -> Rows:
        """With H(x) of that many members."""
        header, first_copy = self._header, self._starts + 2
        places = self._definitions + 2
        kinds, times = places + location.numbers, self._ends - 3
        self._expect(places - 1, location.value, "obdef, as in the first observation")
        self._expect(kinds, "kind", f"the {location.numbers} numbers of a position")
        # Whatever a type adds lies between its number and the last two lines.
        lines = self._lines[times[:, None] + np.arange(-1, 3)]
        is_laid_out = ((np.diff(lines) > 0) == (True, False, True)).all(axis=1)
        fault = "an observation should end with a line of seconds and days, and one of the variance"
        self._require(is_laid_out & (times > kinds + 1), self._ends - 1, fault)
        rows = Rows.blank(len(places), members, location)
        copies = self._numbers(first_copy[:, None] + np.arange(len(header.labels)), "a value")
        if header.observed is not None:
            rows.value[:] = copies[:, header.observed]
        if header.flag is not None:
            rows.flag[:] = copies[:, header.flag]
        if header.priors:
            rows.hx = copies[:, header.priors]
        else:
            self._read_forward(rows, times)
        rows.position = self._numbers(places[:, None] + np.arange(location.numbers), "a position")
        rows.type_number = self._integers(kinds + 1, "the type")
        rows.seconds = self._numbers(times, "the second")
        rows.days = self._integers(times + 1, "the day")
        rows.variance = self._numbers(times + 2, "the variance")
        for word, offset in _CHANNEL_AFTER.items():
            which, at = self._labelled(word)
            self._require(at + offset < times[which], at, f"`{word}` lacks its channel")
            rows.channel[which] = self._integers(at + offset, "the channel")
        which, at = self._labelled("dir3d")
        self._require(at + 3 < times[which], at, "`dir3d` lacks its three numbers")
        rows.direction[which] = self._numbers(at[:, None] + np.arange(1, 4), "the beam's direction")
        rows.is_excess_phase[self._labelled("GPSEXC")[0]] = True
        return rows

    def _read_forward(self, rows: Rows, times: np.ndarray) -> None:
        """The word is followed by the count of members, a key, and the members' values."""
        which, at = self._labelled("external_FO")
        sizes = self._integers(at + 1, "the count of members")
        fits = (at + 3 + sizes == times[which]) & (sizes >= 0) & (sizes <= rows.hx.shape[1])
        self._require(fits, at, "external_FO has not as many values as it says")
        for size in np.unique(sizes).astype(int).tolist():
            values = at[sizes == size, None] + 3 + np.arange(size)
            rows.hx[which[sizes == size], :size] = self._numbers(values, "a member's H(x)")
