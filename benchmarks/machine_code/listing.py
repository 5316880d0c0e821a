"""Decoding nvdisasm's listing into the rules and rows of processor.cpp. What has no rule fails when it is reached."""

import re
import struct
from functools import cache, partial
from typing import NamedTuple

ALL, SIGN = 2**32 - 1, 2**31
INSTRUCTION_BYTES = 16

# The rows of a warp. Constants follow, bank by bank, and then the numbers that stand in the instructions.
FIRST_ROWS = {"R": 0, "UR": 256, "P": 320, "UP": 328}
NAMED_ROWS = {"PR": FIRST_ROWS["P"], "SR_TID.X": 336, "SR_CTAID.X": 337, "unused": 338, "PT": 342, "RZ": 343}
NAMED_ROWS |= {"UPT": NAMED_ROWS["PT"], "URZ": NAMED_ROWS["RZ"], "SRZ": NAMED_ROWS["RZ"]}
FIXED_ROWS = 347  # values of up to four rows can be read from RZ and written to "unused"

_RELATIONS = {"LT": 1, "EQ": 2, "LE": 3, "GT": 4, "NE": 5, "GE": 6, "NUM": 7, "NAN": 8}
_RELATIONS |= {f"{name}U": bits | 8 for name, bits in _RELATIONS.items()}
_SIZES = {"U8": 1, "U16": 2, "64": 8, "128": 16}
_ACCESSES = {"LDG": "LOAD_GLOBAL", "STG": "STORE_GLOBAL", "LDS": "LOAD_SHARED", "STS": "STORE_SHARED"}
_PLAIN = {  # rules that take the operands as they are listed
    "NOP|YIELD": "NOTHING",
    "MOV|LDC|S2R|S2UR|CS2R.32": "MOVE",
    "LDC.64|CS2R": "MOVE_WIDE",
    "F?SEL": "SELECT",
    "PRMT": "PERMUTE",
    "IABS": "MAGNITUDE",
    "FADD": "FLOAT_ADD",
    "FFMA": "FLOAT_FUSED",
    "FMNMX": "FLOAT_EXTREME",
    "FRND.FLOOR": "FLOOR",
    "MUFU.RCP": "RECIPROCAL",
    "MUFU.RSQ": "RECIPROCAL_ROOT",
    "FCHK": "CHECK_DIVISION",
    "P2R": "PACK_PREDICATES",
    "R2P": "UNPACK_PREDICATES",
    "R2UR": "BROADCAST",
    "FLO.U32": "HIGHEST_BIT",
}
_CONTROL = {
    "BRA": "BRANCH",
    "CALL.REL.NOINC": "BRANCH",
    "BRA.DIV": "BRANCH_IF_APART",
    "BRA.CONV": "BRANCH_IF_TOGETHER",
    "EXIT": "END",
    "BSSY": "AGREE_TO_MEET",
    "BREAK": "EXCUSE",
    "BSYNC": "MEET",
    "WARPSYNC": "MEET_WARP",
    "BAR.SYNC.DEFER_BLOCKING": "BARRIER",
}


class Rule(NamedTuple):
    name: str  # of a function in processor.cpp
    operands: list[str]
    options: tuple[int, ...] = ()
    results: int = 1  # the leading operands that are written


@cache
def _fits(text: str, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, text))


def _is_predicate(operand: str) -> bool:
    return _fits(operand, r"!?U?P[\dT]")


def _with_carries(operands: list[str], count: int) -> list[str]:
    """The listing leaves out the carries after the result that nothing uses."""
    listed = next(place for place, operand in enumerate(operands[1:]) if not _is_predicate(operand))
    return [*operands[: 1 + listed], *["PT"] * (count - listed), *operands[1 + listed :]]


def _access(base: str, parts: list[str], operands: list[str]) -> Rule:
    value, address = operands[::-1] if base.startswith("ST") else operands
    size = next((_SIZES[part] for part in parts if part in _SIZES), 4)
    bank, _, inside = address[:-1].rpartition("[")
    terms = inside.split("+")
    register, uniform, offset = (
        next((term for term in terms if re.match(start, term)), "RZ") for start in ("R", "UR", "-?0x")
    )
    scale = int(register.partition(".X")[2] or 1)
    register, uniform = register.partition(".")[0], uniform.partition(".")[0]
    if bank:
        return Rule("LOAD_CONSTANT", [value, f"{bank}[0x0]", register, offset], (size,))
    return Rule(_ACCESSES[base], [value, register, uniform, offset], (size, scale), base.startswith("LD"))


def _control(opcode: str, operands: list[str], place: int, labels: dict[str, int]) -> Rule:
    if opcode in ("BRX", "RET.REL.NODEC"):
        register, relative = operands[0].split()[:2]
        offset = int(relative, 16) + (place + 1) * INSTRUCTION_BYTES if opcode == "BRX" else 0
        return Rule("JUMP", ["PT", register], (offset & ALL,), 0)
    condition = next(filter(_is_predicate, operands), "PT")
    target = next((labels[operand[2:-1]] for operand in operands if operand.startswith("`")), 0)
    meeting = next((int(operand[1:]) for operand in operands if operand.startswith("B")), 0)
    return Rule(_CONTROL[opcode], [condition], (target, meeting), 0)


def _arithmetic(opcode: str, operands: list[str]) -> Rule | None:
    parts, fits = opcode.split("."), partial(_fits, opcode)
    unsigned, high, either = "U32" in parts, "HI" in parts, "OR" in parts
    relation = next((_RELATIONS[part] for part in parts if part in _RELATIONS), 0)
    if name := next((name for pattern, name in _PLAIN.items() if fits(pattern)), None):
        return Rule(name, operands)
    if fits("SHFL.(BFLY|DOWN|IDX)") and operands[-1] == "0x1f":
        return Rule(f"SHUFFLE_{parts[1]}", operands, results=2)
    if fits("VOTEU?.ANY"):
        return Rule("VOTE", ["RZ", *operands][-3:], results=2)
    if fits("IADD3") and len(operands) == 4:
        return Rule("ADD", operands)
    if fits("IADD3(.X)?"):
        return Rule("ADD_CARRY", _with_carries(operands, 2), results=3)
    if fits("IMAD(.MOV|.IADD|.SHL|.X)?(.U32)?"):
        return Rule("MULTIPLY", operands)
    if fits("IMAD.(WIDE|HI)(.U32)?") and len(operands) == 4:
        return Rule("MULTIPLY_HIGH" if high else "MULTIPLY_WIDE", operands, (unsigned,))
    if fits("LEA(.HI)?(.X)?(.SX32)?"):
        operands = _with_carries(operands, 1)
        if not high or "SX32" in parts:
            operands.insert(4, "RZ")
        return Rule("SHIFT_ADD", operands, (high, "SX32" in parts), 2)
    if fits("SHF.[LR](.W)?.[SU](32|64)(.HI)?"):
        options = high, 63 if "64" in opcode else 32, 31 if "W" in parts else ALL, ".S" in opcode
        return Rule("SHIFT_LEFT" if "L" in parts else "SHIFT_RIGHT", operands, options)
    if fits("P?LOP3.LUT"):
        *operands, table, _ = operands
        if opcode == "PLOP3.LUT":
            operands[:2] = operands[1], operands[0]
        return Rule("LOGIC", ["PT", *operands][-5:], (int(table, 16),), 2)
    if fits("IMNMX(.U32)?"):
        return Rule("EXTREME", operands, (unsigned,))
    if fits(r"ISETP.\w\w(.U32)?.(AND|OR)(.EX)?"):
        return Rule("COMPARE", operands, (unsigned, relation, either, "EX" in parts))
    if fits(r"FSETP.\w+.(AND|OR)"):
        return Rule("FLOAT_COMPARE", operands, (ALL, relation, either))
    if fits(r"FSET.BF.\w+.(AND|OR)"):
        return Rule("FLOAT_COMPARE", [operands[0], "PT", *operands[1:]], (_float_bits("1"), relation, either))
    if fits("FMUL(.[MD][248])?"):
        factor = 1 if len(parts) == 1 else int(parts[1][1]) ** (1 if parts[1][0] == "M" else -1)
        return Rule("FLOAT_MULTIPLY", [*operands, str(factor)])
    if fits("F2I(.U32)?.(FLOOR|TRUNC).NTZ"):
        return Rule("TO_INTEGER", operands, (unsigned, "FLOOR" in parts))
    if fits("I2F(P.F32)?(.[SU]32|.U16|.U8)?(.RP)?"):  # RP rounds only divisors, which are small enough to be exact
        return Rule("TO_FLOAT", operands, (next((2 ** int(part[1:]) - 1 for part in parts if part[0] == "U"), 0),))
    return None


def _float_bits(text: str) -> int:
    return struct.unpack("<I", struct.pack("<f", float(text.replace("QNAN", "NAN"))))[0]


class Decoded(NamedTuple):
    text: str
    rule: str | None
    numbers: list[int]  # the members of an `Instruction` after its function


class Kernel:
    """A kernel's instructions, and the values with which the rows of a warp start."""

    def __init__(self, text: str, banks: dict[int, bytes], shared: int) -> None:
        self.shared, self.values = shared, [0] * FIXED_ROWS
        self.values[NAMED_ROWS["PT"]] = ALL
        self.bank_rows = dict[int, int]()
        for bank, data in banks.items():
            self.bank_rows[bank] = len(self.values)
            self.values += struct.unpack(f"<{len(data) // 4}I", data)
        self._operand = cache(self._new_operand)
        lines, labels = list[str](), dict[str, int]()
        for label, line in re.findall(r"^(\S+):$|^\s+/\*\w+\*/\s+([^;\n]+)", text, re.M):
            if label:
                labels[label] = len(lines)
            else:
                lines.append(line.strip())
        self.code = [self._decode(line, place, labels) for place, line in enumerate(lines)]

    def _decode(self, line: str, place: int, labels: dict[str, int]) -> Decoded:
        guard, listed, rest = re.fullmatch(r"(?:@(\S+) )?(\S+) ?(.*)", line.partition("(*")[0]).groups()
        operands = [operand.strip() for operand in rest.replace(".reuse", "").split(",") if operand]
        opcode = listed.removeprefix("U").replace(".FTZ", "")
        base, *parts = opcode.split(".")
        if opcode in (*_CONTROL, "BRX", "RET.REL.NODEC"):
            rule = _control(opcode, operands, place, labels)
        elif base in _ACCESSES or (base == "LDC" and "[R" in rest):
            known = set(parts) <= {"E", "CONSTANT", *_SIZES} and ".U32" not in rest
            rule = _access(base, parts, operands) if known else None
        else:
            rule = _arithmetic(opcode, operands)
        if rule is None or re.search(r"SR_(?!TID.X|CTAID.X)|\.[BH]\d", rest):
            return Decoded(line, None, [])
        uniform, is_float = bool(operands) and operands[0].startswith("U"), base.startswith(("F", "MUFU"))
        numbers = [uniform and rule.results > 0, guard is not None, *(*rule.options, 0, 0, 0, 0)[:4]]
        numbers += self._operand(guard or "PT", False)
        for position, operand in enumerate([*rule.operands, *["RZ"] * 8][:8]):
            discarded = position < rule.results and operand in ("RZ", "URZ", "PT", "UPT")
            numbers += self._operand("unused" if discarded else operand, is_float)
        return Decoded(line, rule.name, numbers)

    def _new_operand(self, text: str, is_float: bool) -> tuple[int, int, int, int]:
        """Return the members of an `Operand`."""
        if re.match(r"[-+]?(\d|INF|QNAN)", text):
            number = int(text, 16) if "0x" in text else _float_bits(text)
            self.values += number & ALL, number >> 32 & ALL
            return len(self.values) - 2, ALL, 0, 0
        name, negated = text.strip("-~!|"), text.startswith("-")
        if name in NAMED_ROWS:
            row = NAMED_ROWS[name]
        elif constant := re.fullmatch(r"c\[(\w+)\] ?\[(\w+)\]", name):
            row = self.bank_rows[int(constant[1], 16)] + int(constant[2], 16) // 4
        else:
            kind = name.rstrip("0123456789")
            row = FIRST_ROWS[kind] + int(name.removeprefix(kind))
        if is_float and not _is_predicate(text):
            return row, SIGN - 1 if "|" in text else ALL, SIGN * negated, 0
        return row, ALL, ALL * (text[0] in "-~!"), negated


def _section_bytes(text: str, addresses: dict[str, int]) -> tuple[bytes, dict[str, int]]:
    """Return a section's data, and the places of its labels."""
    data, labels = bytearray(), {}
    for label, kind, values in re.findall(r"^(\S+):$|\s\.(byte|zero|dword)\s+(.+)$", text, re.M):
        if label:
            labels[label] = len(data)
        elif kind == "byte":
            data += bytes(int(value, 16) for value in values.split(","))
        else:
            data += bytes(int(values)) if kind == "zero" else struct.pack("<Q", addresses.get(values, 0))
    return bytes(data), labels


def read(listing: str, tables_address: int) -> tuple[dict[str, Kernel], bytes]:
    """Return the kernels, and the tables that they expect in global memory at this address."""
    parts = re.split(r"^\s+\.section\s+([^,]+),.*$", listing, flags=re.M)
    sections = dict(zip(parts[1::2], parts[2::2]))
    tables, places = _section_bytes(sections.get(".nv.global.init", ""), {})
    addresses = {name: tables_address + place for name, place in places.items()}

    def data(*names: str) -> bytes:
        return b"".join(_section_bytes(sections.get(name, ""), addresses)[0] for name in names)

    kernels = {}
    for name in (section.removeprefix(".text.") for section in sections if section.startswith(".text.")):
        banks = {bank: data(f".nv.constant{bank}.{name}", f".nv.constant{bank}") for bank in range(5)}
        kernels[name] = Kernel(sections[f".text.{name}"], banks, len(data(f".nv.shared.{name}")))
    return kernels, tables
