"""Count vector and scalar arithmetic in the machine code of the search for nearest centres."""

import re
from collections import Counter
from typing import Any
from unittest.mock import patch

import numba
from measuring import Lines, Options, heading, row
from pass_speed import GAUGES

from weber_dask._kernels import compiler, traversal
from weber_dask._metrics.names import resolve_metric

# Arithmetic on floating-point numbers, for x86-64 and for ARM.
_X86 = r"^\s*v?(?:add|sub|mul|div|min|max|sqrt|cmp[a-z_]*|fn?m(?:add|sub)\d+)"
_ARM = r"^\s*f(?:add|sub|mul|div|min|max|sqrt|abd|ml[as]|n?madd|n?msub|cm[a-z]+)"
VECTOR = re.compile(rf"{_X86}p[sd]\s.*%([xyz]mm)|{_ARM}.*\.(2d|4s)", re.MULTILINE)
SCALAR = re.compile(rf"{_X86}s[sd]\s|{_ARM}\s+[sd]\d", re.MULTILINE)
BITS = {"xmm": 128, "ymm": 256, "zmm": 512, "2d": 128, "4s": 128}


def assembly(metric: Any, d: int) -> str:
    """Compile the metric's search afresh, since Numba keeps no listing of what it loads from its cache."""
    with patch.object(traversal, "routine", return_value=0) as asked:
        resolve_metric(metric, d)._addresses()
    call = next(call for call in asked.call_args_list if call.args[0] is traversal._nearest)
    function = compiler._variant(call.args[0], dict(call.kwargs))
    routine: Any = numba.cfunc(call.args[1], **compiler._OPTIONS)(function)
    return routine._library.get_asm_str()


def inner_loops(listing: str) -> str:
    """The code from each label to a jump back to it, unless that holds another such loop with arithmetic."""
    labels = {found[1]: found.start() for found in re.finditer(r"^(\.?LBB\w+):", listing, re.MULTILINE)}
    jumps = re.finditer(r"^\s+(?:j|b|cb|tb)\S*\s.*?(\.?LBB\w+)$", listing, re.MULTILINE)
    spans = [(labels[jump[1]], jump.end()) for jump in jumps if labels[jump[1]] < jump.start()]
    loops = {span for span in spans if VECTOR.search(listing, *span) or SCALAR.search(listing, *span)}
    inner = [(a, b) for a, b in loops if not any(a <= c and d <= b for c, d in loops - {(a, b)})]
    return "\n".join(listing[a:b] for a, b in inner)


def vectors(options: Options) -> Lines:
    """Vector instructions"""
    yield "Arithmetic instructions in the innermost loops of the search for nearest centres."
    yield heading("kernel", "vector", "scalar", "widest register")
    cases: list[tuple[str, Any, int]] = [
        ("ℓ2", "l2", 2),
        ("ℓ2", "l2", 16),
        ("ℓ1", "l1", 16),
        ("ℓ∞", "linf", 16),
        ("great-circle", "great_circle", 2),
        *((name, gauge, 2) for name, (gauge, _) in GAUGES.items()),
    ]
    for name, metric, d in cases[:1] if options.quick else cases:
        code = inner_loops(assembly(metric, d))
        widths = Counter(BITS[x86 or arm] for x86, arm in VECTOR.findall(code))
        vector, scalar = widths.total(), len(SCALAR.findall(code))
        widest = f"{max(widths)} bits" if widths else "none"
        yield row(f"{name}, d = {d}", vector, scalar, widest)
