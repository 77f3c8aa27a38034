"""The kernels of a program that XLA has compiled for a GPU, read from its text."""

import collections
import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from experiments.benchmarks.gpu.control_flow import TAG

_COMPUTATION = re.compile(r"^(ENTRY )?%(\S+) \(.*\{\n((?:  .*\n)*)\}", re.M)
_INSTRUCTION = re.compile(r"^ +(ROOT )?%(\S+) = (.*?) ([a-z][a-z0-9-]*)\(([^)]*)\)(.*)", re.M)
_NO_KERNEL = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all"}
_NO_KERNEL |= {"opt-barrier", "add-dependency", "copy-done", "async-done"}
_MOVES = {"broadcast", "reshape", "transpose", "slice", "dynamic-slice", "copy", "iota", "reverse"}
_MOVES |= _NO_KERNEL | {"dynamic-update-slice", "concatenate", "pad", "bitcast-convert"}
# Simple operations that each of these is taken to be worth. Any other is worth one.
_WORTH = dict.fromkeys(("divide", "remainder", "sqrt", "rsqrt", "gather", "scatter"), 10)
_WORTH |= dict.fromkeys(("exponential", "exponential-minus-one", "log", "log-plus-one"), 20)
_WORTH |= dict.fromkeys(("power", "sine", "cosine", "tan", "tanh", "atan2", "erf", "cbrt"), 40)
_SORTED_AT_ONCE = 1024  # entries that a block of threads sorts in its shared memory


class Shape(NamedTuple):
    """An array's type."""

    dtype: str
    lengths: tuple[int, ...]

    @property
    def size(self) -> int:
        return math.prod(self.lengths)

    @property
    def width(self) -> float:
        """The bytes of one entry."""
        bits = re.search(r"\d+", self.dtype)
        return int(bits[0]) / 8 if bits else 1


class Instruction(NamedTuple):
    """One line of a computation."""

    name: str
    shapes: list[Shape]  # several for a tuple
    operation: str
    operands: list[str]
    attributes: str

    @property
    def size(self) -> int:
        return self.shapes[0].size if self.shapes else 0

    def find(self, pattern: str) -> str:
        """Return the pattern's group in the attributes, or an empty text."""
        found = re.search(pattern, self.attributes)
        return found[1] if found else ""


class Kernel(NamedTuple):
    """What one instruction costs each time. Operations are counted by their type."""

    source: str  # the JAX operation that it came from
    launches: int
    read: float  # bytes
    written: float
    operations: collections.Counter[str]  # "float32", "float64" and "integer"
    products: float  # entries of the matrix products that it makes


class Launched(NamedTuple):
    """A kernel, how often it ran, and the computations that it lies in, from the outermost."""

    kernel: Kernel
    times: float
    within: tuple[str, ...]


class Schedule(NamedTuple):
    """All that some runs of a program did."""

    kernels: list[Launched]
    waits: float  # at each branch, and at each test of a loop whose length is not fixed
    uncounted: list[str]  # loops and branches that have no counter, and are taken to turn once


class Module:
    """A compiled program's computations, each a list of instructions with its result last."""

    def __init__(self, text: str) -> None:
        self._computations: dict[str, list[Instruction]] = {}
        for is_entry, name, body in _COMPUTATION.findall(text):
            lines = sorted(_INSTRUCTION.findall(body), key=lambda line: bool(line[0]))
            self._computations[name] = [_instruction(*line[1:]) for line in lines]
            if is_entry:
                self._entry = name

    def schedule(self, runs: int, turns: Sequence[int]) -> Schedule:
        """Follow that many runs, in which the loops and branches took `turns` in all."""
        kernels, waits, uncounted = [], [], []

        def follow(name: str, times: float, outer: tuple[str, ...]) -> None:
            known = {each.name: each for each in self._computations[name]}
            for each in known.values() if times else ():
                if each.operation in ("while", "conditional", "call"):
                    for inner, often in inner_runs(each, times):
                        follow(inner, often, (*outer, name))
                elif each.operation not in _NO_KERNEL:
                    kernels.append(Launched(self._kernel(each, known), times, (*outer, name)))

        def inner_runs(each: Instruction, times: float) -> Iterator[tuple[str, float]]:
            if each.operation == "call":
                yield each.find(r"to_apply=%([\w.-]+)"), times
                return
            body = each.find(r"body=%([\w.-]+)")
            if length := each.find(r'"known_trip_count":\{"n":"(\d+)"'):
                yield body, times * int(length)
                return
            counter = each.find(rf'op_name="[^"]*\b{TAG}(\d+)/(?:while|cond)"')
            if not counter:
                uncounted.append(each.find(r'op_name="([^"]*)"') or each.name)
            inner = [body] if body else _branches(each)
            often = turns[int(counter) :][: len(inner)] if counter else [times] * len(inner)
            yield from zip(inner, often, strict=True)
            waits.append(times + often[0] if body else times)
            if body:
                yield each.find(r"condition=%([\w.-]+)"), waits[-1]

        follow(self._entry, runs, ())
        return Schedule(kernels, sum(waits), uncounted)

    def _kernel(self, whole: Instruction, known: dict[str, Instruction]) -> Kernel:
        if fused := whole.find(r"calls=%([\w.-]+)"):
            lines = self._computations[fused]
        else:
            given = (known[name] for name in whole.operands)
            lines = [*(each._replace(operation="parameter", operands=[]) for each in given), whole]
        inside = {each.name: each for each in lines}
        names = lines[-1].operands if lines[-1].operation == "tuple" else [lines[-1].name]
        results = {name: _entries_written(inside[name], inside) for name in names}
        written = sum(entries * _width(inside[name]) for name, entries in results.items())
        # Triton's kernels hold whole tiles, so a row's sum serves all of the row's entries.
        tiled = bool(whole.find(r'"kind":"(__triton)'))
        distinct, computed = (_needed(inside, results, once) for once in (True, tiled))
        read = sum(distinct[x.name] * _width(x) for x in lines if x.operation == "parameter")

        operations: collections.Counter[str] = collections.Counter()
        products, passes = 0, 1
        for each in lines:
            operands = [inside[name] for name in each.operands]
            kind = _kind(each, operands)
            if depth := _product_depth(each, operands):
                operations[kind] += 2 * depth * each.size
                products += each.size
            elif each.operation == "sort":
                length = each.shapes[0].lengths[int(each.find(r"dimensions=\{(\d+)"))]
                passes = 1 + _stages(length / _SORTED_AT_ONCE)
                comparison = len(self._computations[each.find(r"to_apply=%([\w.-]+)")])
                operations[kind] += each.size / 2 * _stages(length) * comparison
            elif each.operation not in _MOVES:
                terms = _terms(each, operands, computed[each.name])
                operations[kind] += terms * _WORTH.get(each.operation, 1)
        source = whole.find(r'op_name="([^"]*)"') or whole.name
        return Kernel(source, passes, passes * read, passes * written, operations, products)


def _needed(
    inside: dict[str, Instruction], results: dict[str, int], once: bool
) -> dict[str, float]:
    """Work back from a kernel's results to how many entries of each value it needs.

    A kernel stores nothing on the way, so it computes what is broadcast again for each use. Reading
    it again is left to the cache: with `once`, an entry counts once.
    """
    needed: dict[str, float] = dict.fromkeys(inside, 0) | results
    for each in reversed(inside.values()):
        operands = [inside[name] for name in each.operands]
        for operand, entries in zip(
            operands, _uses(each, operands, needed[each.name]), strict=False
        ):
            entries = min(entries, operand.size) if once else entries
            needed[operand.name] = max(needed[operand.name], entries)
    return needed


def _width(each: Instruction) -> float:
    """Return the bytes of one entry of each result. A library call's second result is scratch."""
    shapes = each.shapes[:1] if each.operation == "custom-call" else each.shapes
    return sum(shape.width for shape in shapes)


def _instruction(name: str, shape: str, operation: str, operands: str, rest: str) -> Instruction:
    shapes = [
        Shape(dtype, tuple(int(length) for length in lengths.split(",") if length))
        for dtype, lengths in re.findall(r"(\w+)\[([\d,]*)\]", shape)
    ]
    return Instruction(name, shapes, operation, re.findall(r"%([\w.-]+)", operands), rest)


def _branches(conditional: Instruction) -> list[str]:
    if listed := conditional.find(r"branch_computations=\{(.*?)\}"):
        return re.findall(r"%([\w.-]+)", listed)
    return [conditional.find(rf"{side}_computation=%([\w.-]+)") for side in ("false", "true")]


def _entries_written(result: Instruction, inside: dict[str, Instruction]) -> int:
    """An update in place writes only the update."""
    if result.operation == "bitcast":
        return _entries_written(inside[result.operands[0]], inside)
    place = {"dynamic-update-slice": 1, "scatter": -1}.get(result.operation)
    return result.size if place is None else inside[result.operands[place]].size


def _terms(each: Instruction, operands: list[Instruction], count: float) -> float:
    """Return the operands' entries that go into `count` entries of the result."""
    if each.operation == "reduce":
        return count * operands[0].size / max(each.size, 1)
    if each.operation == "reduce-window":
        return count * math.prod(map(int, each.find(r"size=([\dx]+)").split("x")))
    return count


def _uses(each: Instruction, operands: list[Instruction], count: float) -> list[float]:
    """Return how many entries of each operand are needed for `count` of the instruction's own."""
    if each.operation == "tuple":
        return []
    if each.operation in ("dot", "custom-call", "sort"):
        return [operand.size for operand in operands]
    if each.operation == "scatter":
        return [count, *(operand.size for operand in operands[1:])]
    if each.operation == "dynamic-update-slice":
        in_place = count <= operands[1].size < each.size
        return [0 if in_place else count, min(count, operands[1].size), *[1] * len(operands)]
    if each.operation == "concatenate":
        return [count * operand.size / max(each.size, 1) for operand in operands]
    # A single number is computed once for a thread, which is next to nothing.
    return [_terms(each, operands, count) if operand.size > 1 else 1 for operand in operands]


def _product_depth(each: Instruction, operands: list[Instruction]) -> int:
    """Return the terms in an entry of a matrix product, or 0 for another instruction."""
    if each.operation == "dot":
        axes = each.find(r"lhs_contracting_dims=\{(.*?)\}")
    elif "cublas" in each.find(r'custom_call_target="(.*?)"'):
        axes = each.find(r'"lhs_contracting_dimensions":\[(.*?)\]')
    else:
        return 0
    return math.prod(operands[0].shapes[0].lengths[int(axis)] for axis in re.findall(r"\d+", axes))


def _kind(each: Instruction, operands: list[Instruction]) -> str:
    """Name the arithmetic unit. Choosing or looking up a float needs none."""
    if each.operation in ("select", "gather"):
        return "integer"
    types = {shape.dtype for one in (each, *operands[:1]) for shape in one.shapes[:1]}
    if "f64" in types:
        return "float64"
    return "float32" if types & {"f32", "f16", "bf16"} else "integer"


def _stages(length: float) -> int:
    """Return the stages of a bitonic sort."""
    levels = math.ceil(math.log2(max(length, 1)))
    return levels * (levels + 1) // 2
