"""PREPBUFR files, encoded bit by bit with a small set of tables in NCEP's layout.

A report is a dict by mnemonic, with a list of such dicts for a sequence that is repeated. An
optional sequence is written if one of its elements is given. Arrays give many like reports at once.
"""

import numpy as np

_MARKS = "PQM QQM TQM ZQM WQM DFQ PMQ PWQ SSTQM TPC PMIN CAT"
ELEMENTS = {  # scale, reference and bits
    "SID": (0, 0, 64),
    **dict.fromkeys(["XOB", "XDR", "YOB", "YDR"], (2, -18000, 16)),
    **dict.fromkeys(["DHR", "HRDR"], (5, -2400000, 23)),
    **dict.fromkeys(["ELV", "ZOB"], (0, -1000, 17)),
    **dict.fromkeys(["TYP", "T29", "RSRD", "TRC", "DDO", "FFO", "PRWE"], (0, 0, 10)),
    **dict.fromkeys(_MARKS.split(), (0, 0, 5)),
    **dict.fromkeys(["POB", "PMO", "POE", "QOE", "TOE", "WOE", "SOB", "PWO", "PWE"], (1, 0, 14)),
    **dict.fromkeys(["TOB", "TDO", "UOB", "VOB", "TP06"], (1, -4096, 14)),
    **dict.fromkeys(["QOB", "ALSE"], (0, 0, 17)),
    "SST1": (2, 0, 15),
}
_SURFACE = "HEADR LEVEL [W2_EVENT] <PMSL_SEQ> <SST_SEQ> <REST_SEQ>"
SEQUENCES = {
    **dict.fromkeys(["ADPUPA", "AIRCFT", "AIRCAR", "PROFLR", "VADWND"], "HEADR {PROFILE}"),
    **dict.fromkeys(["RASSDA", "SYNDAT", "GOESND"], "HEADR {PROFILE}"),
    **dict.fromkeys(["ADPSFC", "SFCSHP", "MSONET"], _SURFACE),
    **dict.fromkeys(["SATWND", "ASCATW", "SPSSMI"], "HEADR LEVEL"),
    "GPSIPW": "HEADR CAT [PW_EVENT] PWE",
    "HEADR": "SID XOB YOB DHR ELV TYP T29 <RSRD_SEQ>",
    "PROFILE": "LEVEL <DRFTINFO> [W1_EVENT]",
    "LEVEL": "CAT <P_INFO> <Q_INFO> <T_INFO> [Z_EVENT] <W_INFO>",
    "P_INFO": "[P_EVENT] POE",
    "Q_INFO": "[Q_EVENT] TDO QOE",
    "T_INFO": "[T_EVENT] TOE",
    "W_INFO": "[W_EVENT] WOE",
    "P_EVENT": "POB PQM",
    "Q_EVENT": "QOB QQM",
    "T_EVENT": "TOB TQM TPC TRC",
    "Z_EVENT": "ZOB ZQM",
    "W_EVENT": "UOB VOB WQM",
    "W1_EVENT": "DDO FFO DFQ",
    "W2_EVENT": "DDO SOB DFQ",
    "PW_EVENT": "PWO PWQ",
    "DRFTINFO": "XDR YDR HRDR",
    "RSRD_SEQ": "RSRD",
    "PMSL_SEQ": "PMO PMQ PMIN",
    "SST_SEQ": "SST1 SSTQM",
    "REST_SEQ": "ALSE TP06 PRWE",
}
_REPLICATIONS = {"(": ("360001", 16), "{": ("360002", 8), "[": ("360003", 8), "<": ("360004", 1)}
_OWN_ELEMENTS = {
    "BYTCNT": ("063000", 16),
    "BITPAD": ("063255", 1),
    "DRF1BIT": ("031000", 1),
    "DRF8BIT": ("031001", 8),
    "DRF16BIT": ("031002", 16),
}
_OWN_SEQUENCES = {
    "DRP16BIT": ("360001", ["101000", "031002"]),
    "DRP8BIT": ("360002", ["101000", "031001"]),
    "DRPSTAK": ("360003", ["101000", "031001"]),
    "DRP1BIT": ("360004", ["101000", "031000"]),
}
_TABLE_DESCRIPTORS = (
    "103000 031001 000001 000002 000003 101000 031001 300004 105000 031001 300003 205064 101000"
    " 031001 000030"
)
CYCLE = (2020, 1, 1, 0, 0)


def _section(content):
    content += b"\0" * ((len(content) + 3) % 2)
    return (len(content) + 3).to_bytes(3) + content


def _message(category, descriptors, subsets, data, cycle):
    year, *clock = cycle
    century = (year - 1) // 100 + 1
    identification = bytes([0, 3, 7, 0, 0, category, 0, 13, 0, year % 100, *clock, century])
    packed = [bytes([int(d[0]) << 6 | int(d[1:3]), int(d[3:])]) for d in descriptors.split()]
    description = b"\0" + subsets.to_bytes(2) + b"\x80" + b"".join(packed)
    body = b"".join(map(_section, (identification, description, b"\0" + data))) + b"7777"
    return b"BUFR" + (len(body) + 8).to_bytes(3) + b"\3" + body


def _numbers():
    numbers = {name: f"0{48 + k // 250}{1 + k % 250:03}" for k, name in enumerate(ELEMENTS)}
    return numbers | {name: f"348{100 + k}" for k, name in enumerate(SEQUENCES)}


def tables():
    """The messages with which a file begins."""
    numbers = _numbers()
    types = [name for name, members in SEQUENCES.items() if members.startswith("HEADR")]
    elements = {name: (number, 0, 0, bits) for name, (number, bits) in _OWN_ELEMENTS.items()}
    elements |= {name: (numbers[name], *packing) for name, packing in ELEMENTS.items()}
    sequences = dict(_OWN_SEQUENCES)
    for name, members in SEQUENCES.items():
        sequences[name] = (numbers[name], listed := [])
        for member in members.split():
            listed += [_REPLICATIONS[member[0]][0]] if member[0] in _REPLICATIONS else []
            listed.append(numbers[member.strip("(){}[]<>")])
    entries = (
        [f"{numbers[name][3:]}{name:64}" for name in types],
        [
            f"{number}{name:64}{'CCITT IA5' if bits == 64 else 'NUMERIC':24}"
            f"{scale:<+4}{reference:<+11}{bits:<3}"
            for name, (number, scale, reference, bits) in elements.items()
        ],
        [f"{n}{name:64}{chr(len(of))}{''.join(of)}" for name, (n, of) in sequences.items()],
    )
    data = "".join(chr(len(table)) + "".join(table) for table in entries).encode("latin-1")
    return [
        _message(11, _TABLE_DESCRIPTORS, subsets, content, (2000, 0, 0, 0, 0))
        for subsets, content in ((1, data), (0, b"\0\0\0"))
    ]


def _is_given(name, record):
    members = (member.strip("(){}[]<>") for member in SEQUENCES.get(name, "").split())
    return name in record or any(_is_given(member, record) for member in members)


def _fields(name, record):
    """Each field's unsigned values and bits."""
    if name == "SID":
        yield np.strings.ljust(np.array(record.get(name, ""), "S8"), 8).view(">u8"), 64
    elif name in ELEMENTS:
        scale, reference, bits = ELEMENTS[name]
        value = record.get(name)
        yield (2**bits - 1 if value is None else np.round(value * 10.0**scale) - reference), bits
    for member in SEQUENCES.get(name, "").split():
        inner, records = member.strip("(){}[]<>"), [record]
        if member[0] in _REPLICATIONS:
            records = record.get(inner, records * _is_given(inner, record))
            yield len(records), _REPLICATIONS[member[0]][1]
        for each in records:
            yield from _fields(inner, each)


def _subsets(message_type, report):
    fields = list(_fields(message_type, report))
    used = 16 + sum(bits for _, bits in fields) + 8
    padding = -used % 8
    fields = [((used + padding) // 8, 16), *fields, (padding, 8), (0, padding)]
    count = max(np.size(values) for values, _ in fields)
    matrix, at = np.empty((count, used + padding), np.uint8), 0
    for values, bits in fields:
        shifts = np.arange(bits, dtype=np.uint64)[::-1]
        matrix[:, at : at + bits] = np.asarray(values).astype(np.uint64)[..., None] >> shifts & 1
        at += bits
    return list(np.packbits(matrix, axis=1))


def messages(message_type, *reports, cycle=CYCLE, per_message=30):
    """The messages of some reports, which are by default at 47.5° N, 8.25° E and at the cycle."""
    usual = {"SID": "06610", "XOB": 8.25, "YOB": 47.5, "DHR": 0}
    subsets = [row for report in reports for row in _subsets(message_type, usual | report)]
    number = _numbers()[message_type]
    descriptors = f"063000 {number} 102000 031001 206001 063255"
    groups = (subsets[k : k + per_message] for k in range(0, len(subsets), per_message))
    return [_message(int(number[3:]), descriptors, len(g), b"".join(g), cycle) for g in groups]


def write_many(path, count):
    """Sondes with 20 levels, each as a mass report and a wind report."""
    random, levels_hpa = np.random.default_rng(0), np.linspace(990, 210, 20)
    total, at_once = -(-count // (3 * len(levels_hpa))), 10_000
    with path.open("wb") as stream:
        stream.writelines(tables())
        for start in range(0, total, at_once):
            n = min(at_once, total - start)
            header = {
                "SID": np.arange(start, start + n).astype("S8"),
                "XOB": random.uniform(0, 360, n),
                "YOB": np.degrees(np.arcsin(random.uniform(-1, 1, n))),
                "DHR": random.uniform(-0.9, 0.9, n),
            }
            mass, wind = [], []
            for hpa in levels_hpa:
                level, (u, v) = {"CAT": 1, "POB": hpa, "PQM": 2}, random.uniform(-14, 14, (2, n))
                celsius = random.uniform(-23, 16, n)
                mass.append(level | {"TOB": celsius, "TQM": 2, "TPC": 1, "TOE": 1.0})
                wind.append(level | {"UOB": u, "VOB": v, "WQM": 2, "WOE": 2.0})
            reports = header | {"TYP": 120, "PROFILE": mass}, header | {"TYP": 220, "PROFILE": wind}
            stream.writelines(messages("ADPUPA", *reports))
