"""Seeded damage to good input. LBAR_FUZZ multiplies the number of tries."""

import copy
import os

_PIECES = [
    *(b",", b'"', b"\n", b"-", b"\0", b"1e999", b"\xff", b".", b"NA", b"99999999999", b""),
    *(b"0", b"-1", b";", b"\t", b" ", b"#", b": ", b"*a", b"&a ", b"!!set ", b"[", b"\xc2\xb2"),
]
_VALUES = [
    None,
    True,
    -1,
    0,
    1e300,
    10**30,
    "",
    "x",
    "../x",
    "\0",
    "²",
    "x" * 300,
    [],
    [[]],
    {},
    {"x": 1},
]


def tries(count):
    return range(count * int(os.environ.get("LBAR_FUZZ", 1)))


def mutate(content, rng):
    data = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        at = rng.integers(min(len(data), rng.choice([80, len(data)])) + 1)
        lost = rng.choice([0, 1, 7, len(data)], p=[0.3, 0.4, 0.2, 0.1])
        data[at : at + lost] = _PIECES[rng.integers(len(_PIECES))]
        data = data or bytearray(b"x")
    return bytes(data)


def mutate_tree(tree, rng):
    """A copy of nested dicts and lists, with one branch dropped or replaced."""
    parent = tree = copy.deepcopy(tree)
    while True:
        keys = list(parent) if isinstance(parent, dict) else range(len(parent))
        child = parent[key := keys[rng.integers(len(keys))]]
        if not (isinstance(child, dict | list) and child) or rng.random() < 0.15:
            break
        parent = child
    if rng.random() < 0.2:
        del parent[key]
    else:
        parent[key] = _VALUES[rng.integers(len(_VALUES))]
    return tree
