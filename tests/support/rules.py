"""Calling one rule of the table by the names of its inputs."""

import numpy as np

from letkf.quantities.table import RULES


def applied(rule, given):
    arguments = [given[name] for name in rule.inputs] + [given.get(n, 0.0) for n in rule.optional]
    with np.errstate(all="ignore"):
        return rule.function(*arguments)


def derived(gives, **given):
    """By the first rule that has its inputs. A number is flat, and a list is one column."""
    rule = next(r for r in RULES if r.gives == gives and given.keys() >= set(r.inputs))
    arrays = {name: np.asarray(values, float) for name, values in given.items()}
    shaped = {name: a if a.ndim > 1 else a.reshape(1, -1, 1) for name, a in arrays.items()}
    return applied(rule, shaped).squeeze()
