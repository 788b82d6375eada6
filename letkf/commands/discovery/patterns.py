"""Short entries of `files` that match exactly some files. Each is tried before it is used."""

import glob
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from letkf.errors import InputError
from letkf.io.ensembles.assembly.members import StateFiles, member_files

MEMBER = "{member}"
_WORD = r"\d+|[^\W\d_]+|."
# A namelist's text is on one line and loses its outer spaces, and `~` would be the home folder.
_UNTYPABLE = r"[\x00-\x1f\x7f-\x9f\udc80-\udcff]|^[\s~]|\s$"


def _escaped(text: str) -> str:
    return glob.escape(text).replace("{", "[{]")


def _typable(pattern: str) -> str:
    return re.sub(_UNTYPABLE, "?", pattern)


def _shared_start(words: Sequence[list[str]]) -> list[str]:
    alike = itertools.takewhile(lambda own: len(set(own)) == 1, zip(*words, strict=False))
    return [own[0] for own in alike]


def _ends(texts: Sequence[str]) -> tuple[str, str]:
    """The whole words and numbers with which all begin, and those with which all end."""
    words = [re.findall(_WORD, text, re.DOTALL) for text in texts]
    room = min(map(len, words)) - 1  # each keeps a word between the two
    before = _shared_start(words)[:room]
    after = _shared_start([own[::-1] for own in words])[: room - len(before)]
    return "".join(before), "".join(after[::-1])


def member_pattern(paths: Sequence[Path]) -> tuple[str, list[str]]:
    """Of the same file of several members: a pattern, and what `{member}` is in each."""
    if len({len(path.parts) for path in paths}) > 1:
        return "", []
    parts, labels = [], list[str]()
    for names in zip(*(path.parts for path in paths), strict=True):
        if len(set(names)) == 1:
            parts.append(_escaped(names[0]))
            continue
        before, after = _ends(names)
        middles = [name[len(before) : len(name) - len(after)] for name in names]
        labels = labels or (middles if len(set(middles)) == len(paths) else [])
        parts.append(_escaped(before) + (MEMBER if middles == labels else "*") + _escaped(after))
    return str(Path(*parts)), labels


def _merged(patterns: Sequence[str]) -> list[str]:
    """Those that differ only in numbers become one, as tiles and patches do."""
    alike: dict[str, list[list[str]]] = {}
    for pattern in patterns:
        alike.setdefault(re.sub(r"\d", "0", pattern), []).append(re.findall(_WORD, pattern))
    return [
        "".join(
            words[0] if len(set(words)) == 1 else "?" * len(words[0])
            for words in zip(*group, strict=True)
        )
        for group in alike.values()
    ]


def _of_single_files(paths: Sequence[Path]) -> Iterator[list[str]]:
    pattern = member_pattern(paths)[0].replace(MEMBER, "*")
    # A bare star would match the namelist and the output too.
    if len(paths) > 1 and Path(pattern).name not in ("", "*"):
        yield [pattern]
    if not any("{" in str(path) for path in paths):
        yield list(map(str, paths))
    yield [_escaped(str(path)) for path in paths]


def _of_one_state(paths: Sequence[Path]) -> Iterator[list[str]]:
    """`{member}` stands for something that all the names have, or else for their folder."""
    words = [word for word in re.findall(_WORD, paths[0].name) if word.isalnum()]
    for word in dict.fromkeys([*words, paths[0].parent.name, *paths[0].name]):
        if word and all(word in str(path) for path in paths):
            places = (
                str(path).rindex(word) if word not in path.name else _in_name(path, word)
                for path in paths
            )
            yield [
                _escaped(str(path)[:at]) + MEMBER + _escaped(str(path)[at + len(word) :])
                for path, at in zip(paths, places, strict=True)
            ]


def _in_name(path: Path, word: str) -> int:
    return len(str(path)) - len(path.name) + path.name.index(word)


def _options(states: Sequence[StateFiles]) -> Iterator[list[str]]:
    if all(len(state.paths) == 1 for state in states):
        yield from _of_single_files([state.paths[0] for state in states])
        return
    alike = zip(*(state.paths for state in states), strict=False)
    of_members = [member_pattern(paths)[0] for paths in alike]
    for patterns in [of_members] if len(states) > 1 else _of_one_state(states[0].paths):
        yield _merged(patterns)
        yield patterns


def patterns_for(states: Sequence[StateFiles]) -> list[str]:
    """Entries that give these states, and no other."""
    for option in _options(states):
        patterns = list(map(_typable, option))
        try:
            found = member_files(list(map(Path, patterns)), "files")
        except InputError:
            continue
        if len(found) == len(states) and set(found) == set(states):
            return patterns
    raise InputError(
        f"{states[0]}: no pattern matches just the files that are given. Move the other members"
        " away, or give each a folder of its own, such as mem001, with the same names in it."
    )


def likely_patterns(states: Sequence[StateFiles]) -> list[str]:
    """For states that have no exact ones. These may match other files too."""
    return list(map(_typable, next(_options(states), [str(states[0].paths[0])])))


def file_patterns(paths: Sequence[Path]) -> list[str]:
    """Entries that give these files."""
    return patterns_for([StateFiles((path,)) for path in paths])
