"""Which files belong to which member, by `{member}` in their patterns."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from letkf.errors import InputError
from letkf.io.patterns import _natural_key, natural_paths

_MEMBER = re.compile(r"\{member(?::([^}]*))?\}")
_TOKEN = re.compile(rf"{_MEMBER.pattern}|\*\*/|\*+|\[!?\]?[^\]/]*\]|.", re.DOTALL)
_WILDCARDS = {"**/": "(?:[^/]+/)*", "?": "[^/]"}


@dataclass(frozen=True)
class StateFiles:
    """The files that together hold one state."""

    paths: tuple[Path, ...]

    @classmethod
    def of(cls, paths: Iterable[Path]) -> "StateFiles":
        """In natural order, and none twice."""
        return cls(tuple(sorted(set(paths), key=lambda path: _natural_key(str(path)))))

    def __str__(self) -> str:
        more = len(self.paths) - 1
        return f"{self.paths[0]}" + f" and {more} more file{'s' * (more > 1)}" * (more > 0)


def any_member(pattern: Path) -> Path:
    """The glob that matches the files of all members."""
    # Two stars side by side would search folders.
    return Path(re.sub(rf"(?:\**{_MEMBER.pattern})+\**", "*", str(pattern)))


def member_files(patterns: Sequence[Path], key: str) -> list[StateFiles]:
    """Each member's files. Without `{member}`, each file is one state."""
    marked = [pattern for pattern in patterns if _MEMBER.search(str(pattern))]
    if not marked:
        for pattern in patterns:
            if not natural_paths([pattern]):
                raise _no_match(pattern, key)
        return [StateFiles((path,)) for path in natural_paths(patterns)]
    if plain := [pattern for pattern in patterns if pattern not in marked]:
        raise InputError(
            f"{key}: {marked[0]} has {{member}}, but {plain[0]} has not. Put it into every pattern,"
            " and give a file that all members share as grid.file."
        )
    numbered = any(spec for pattern in patterns for spec in _MEMBER.findall(str(pattern)))
    found = [_Pattern(pattern, key, numbered).files() for pattern in patterns]
    members = sorted({member for files in found for member in files}, key=_natural_key)
    for files in found:
        _check_complete({member: files.get(member, {}) for member in members}, key)
    return [
        StateFiles.of(path for files in found for path in files[member].values())
        for member in members
    ]


def _no_match(pattern: Path, key: str) -> InputError:
    return InputError(
        f"{key}: no file matches {pattern}. Paths are relative to the namelist's folder."
    )


def _check_complete(files: Mapping[str, Mapping[str, Path]], key: str) -> None:
    """`files` are those of one pattern, by member and by their name without the member."""
    holders = Counter(name for own in files.values() for name in own)
    most = max(map(len, files.values()))
    # A wildcard may stand for what is a member's own, such as a job's number.
    usual = {name for name, count in holders.items() if most > 1 and 2 * count > len(files)}
    for member, own in files.items():
        if len(own) < most or usual - own.keys():
            name = next(name for name, _ in holders.most_common() if name not in own)
            other = next(theirs[name] for theirs in files.values() if name in theirs)
            raise InputError(
                f"{key}: member {member} has no file like {other}. Every member needs the same"
                " files: make that one, or narrow the pattern."
            )


@dataclass(frozen=True)
class _Reading:
    """One way in which a path matches a pattern."""

    member: str
    name: str  # the path without the member
    whole_number: bool


class _Pattern:
    """Where a pattern is `numbered`, 7 and 007 are one member."""

    def __init__(self, pattern: Path, key: str, numbered: bool) -> None:
        self._pattern, self._key, self._numbered = pattern, key, numbered
        # A folder that exists is taken as it is spelled, as `natural_paths` takes it.
        folders = (p for p in pattern.parents if not _MEMBER.search(str(p)) and p.is_dir())
        self._folder = next(folders, Path())
        text = pattern.relative_to(self._folder).as_posix()
        for spec in _MEMBER.findall(text):
            if not re.fullmatch(r"((0\d+)?d)?", spec):
                raise InputError(
                    f"{key}: {pattern} has the format '{spec}'. Write {{member}}, or"
                    " {member:03d} for numbers of three digits."
                )
        first = next(_MEMBER.finditer(text))
        self._format = first[1]
        self._before = re.compile(self._expression(text[: first.start()]))
        # It is matched to the member, a null and the rest, so that it can ask for the member again.
        self._after = re.compile(r"(?P<member>[^\0]+)\0" + self._expression(text[first.end() :]))

    def _expression(self, glob: str) -> str:
        def translated(token: re.Match[str]) -> str:
            text = token[0]
            if _MEMBER.fullmatch(text):
                return f"({'0*' * self._numbered}(?P=member))"
            if text.startswith("[") and len(text) > 2:
                inside = re.sub(r"[\\^\[\]&~|]", r"\\\g<0>", text[1:-1])
                return f"[{re.sub('^!', '^', inside)}]"
            return _WILDCARDS.get(text) or ("[^/]*" if text[0] == "*" else re.escape(text))

        return _TOKEN.sub(translated, glob)

    def files(self) -> dict[str, dict[str, Path]]:
        """By member, and by their name without the member."""
        files: dict[str, dict[str, Path]] = {}
        for path in natural_paths([any_member(self._pattern)]):
            if reading := self._choose(path):
                other = files.setdefault(reading.member, {}).setdefault(reading.name, path)
                if other != path:
                    raise InputError(
                        f"{self._key}: both {other} and {path} are member {reading.member}."
                        " Remove one, or narrow the pattern."
                    )
        if not files:
            raise _no_match(self._pattern, self._key)
        return files

    def _choose(self, path: Path) -> _Reading | None:
        readings = list(self._readings(path.relative_to(self._folder).as_posix()))
        readings = [reading for reading in readings if reading.whole_number] or readings
        members = list(dict.fromkeys(reading.member for reading in readings))
        if len(members) > 1:
            raise InputError(
                f"{self._key}: by {self._pattern}, {path} could be member '{members[0]}' or"
                f" '{members[1]}'. Spell out what comes before and after {{member}}."
            )
        return next(iter(readings), None)

    def _readings(self, text: str) -> Iterator[_Reading]:
        for start in (k for k in range(len(text)) if self._before.fullmatch(text, 0, k)):
            for stop in range(start + 1, f"{text}/".index("/", start) + 1):
                spelled = text[start:stop]
                is_number = spelled.isdecimal()
                if self._format and not (is_number and spelled == f"{int(spelled):{self._format}}"):
                    continue
                member = str(int(spelled)) if is_number and self._numbered else spelled
                if match := self._after.fullmatch(rest := f"{member}\0{text[stop:]}"):
                    for again in range(self._after.groups, 1, -1):
                        rest = rest[: match.start(again)] + "\0" + rest[match.end(again) :]
                    beside = text[:start][-1:] + text[stop:][:1]
                    alone = is_number and not any(map(str.isdecimal, beside))
                    yield _Reading(member, text[:start] + rest[len(member) :], alone)
