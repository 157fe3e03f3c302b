"""Write R's save format, after the description in R Internals, section 1.8."""

import struct

import numpy as np

NIL = struct.pack(">i", 254)


def _whole(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def _char(text):
    return _whole(9 | 8 << 12, len(text.encode())) + text.encode()


def _pairs(items):
    tagged = (_whole(2 | 1 << 10, 1) + _char(name) + value for name, value in items.items())
    return b"".join(tagged) + NIL


def _object(kind, body, attributes):
    named = {name.rstrip("_").replace("__", "."): value for name, value in attributes.items()}
    return (
        _whole(kind | ("class" in named) << 8 | bool(named) << 9)
        + body
        + (_pairs(named) if named else b"")
    )


def numbers(values, **attributes):
    values = np.asarray(values, dtype=">f8")
    if values.ndim == 2:
        attributes["dim"] = _object(13, _whole(2, *values.shape), {})
    return _object(14, _whole(values.size) + values.tobytes("F"), attributes)


def texts(*values, **attributes):
    return _object(16, _whole(len(values)) + b"".join(map(_char, map(str, values))), attributes)


def raw(content):
    return _object(24, _whole(len(content)) + content, {})


def listing(*items, **attributes):
    return _object(19, _whole(len(items)) + b"".join(items), attributes)


def named(items, **attributes):
    return listing(*items.values(), names=texts(*items), **attributes)


def frame(columns, **attributes):
    # Automatic row numbers are stored as NA and a count, which no reader needs.
    automatic = {"row__names": _object(13, _whole(2, -(2**31), -1), {})}
    return named(columns, class_=texts("data.frame"), **automatic | attributes)


def s4(**slots):
    return _object(25, b"", slots)


def save(path, **objects):
    path.write_bytes(b"RDX2\nX\n" + _whole(2, 0x40202, 0x20300) + _pairs(objects))
    return path
