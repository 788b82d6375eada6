"""The slips in a user's class that would otherwise pass unnoticed, or end in a traceback."""

import difflib
import inspect

from letkf.config.features import OF_METHODS
from letkf.config.keys import Keys
from letkf.config.parts import Part, is_ours
from letkf.errors import did_you_mean


def flaw_of(kind: type[Part]) -> str | None:
    """The rest of a sentence that begins with the part's name; None if nothing is wrong."""
    own = {
        name: v
        for base in reversed(kind.__mro__[:-1])
        if not is_ours(base)
        for name, v in vars(base).items()
    }
    base = next(filter(is_ours, kind.__mro__))
    inherited = [name for name in dir(base) if not name.startswith("_") and name not in own]
    for name, value in own.items():
        if inspect.isclass(value) and issubclass(value, Keys) and name != value.__name__:
            return f"assigns keys to `{name}`. Write it with a colon: `{name}: {value.__name__}`."
        if not hasattr(base, name) and not name.startswith("_"):
            for meant in difflib.get_close_matches(name, inherited, n=1, cutoff=0.85):
                return f"has `{name}`, which is never used. Call it `{meant}`, or less like that."
    declaring = next(b for b in kind.__mro__ if "required_hooks" in vars(b))
    for hook in kind.required_hooks:
        if getattr(kind, hook) is getattr(declaring, hook):
            return f"has no `{hook}`. Write that method."
    for attribute in ("honours", "needs"):
        features = getattr(kind, attribute)
        if not isinstance(features, set | frozenset):
            return f"must give `{attribute}` as a set of names, in braces."
        for feature in sorted(features - OF_METHODS.keys()):
            hint = did_you_mean(feature, OF_METHODS) or " `letkf reference` lists them."
            return f"{attribute} '{feature}', which is no feature.{hint}"
    return None
