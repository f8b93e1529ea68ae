"""The machine code of the search for nearest centres does its arithmetic in vector instructions."""

import re
from unittest.mock import patch

import numba

from weber_dask._kernels import compiler, traversal
from weber_dask._metrics.names import resolve_metric

# Arithmetic on floating-point numbers, for x86-64 and for ARM.
_X86 = r"^\s*v?(?:add|sub|mul|div|min|max|sqrt|cmp[a-z_]*|fn?m(?:add|sub)\d+)"
_ARM = r"^\s*f(?:add|sub|mul|div|min|max|sqrt|abd|ml[as]|n?madd|n?msub|cm[a-z]+)"
VECTOR = re.compile(rf"{_X86}p[sd]\s.*%([xyz]mm)|{_ARM}.*\.(2d|4s)", re.MULTILINE)
SCALAR = re.compile(rf"{_X86}s[sd]\s|{_ARM}\s+[sd]\d", re.MULTILINE)


def assembly(metric, d):
    """Compile the metric's search afresh, since Numba keeps no listing of what it loads from its cache."""
    with patch.object(traversal, "routine", return_value=0) as asked:
        resolve_metric(metric, d)._addresses()
    call = next(call for call in asked.call_args_list if call.args[0] is traversal._nearest)
    function = compiler._variant(call.args[0], dict(call.kwargs))
    routine = numba.cfunc(call.args[1], **compiler._OPTIONS)(function)
    return routine._library.get_asm_str()


def inner_loops(listing):
    """The code from each label to a jump back to it, unless that holds another such loop with arithmetic."""
    labels = {found[1]: found.start() for found in re.finditer(r"^(\.?LBB\w+):", listing, re.MULTILINE)}
    jumps = re.finditer(r"^\s+(?:j|b|cb|tb)\S*\s.*?(\.?LBB\w+)$", listing, re.MULTILINE)
    spans = [(labels[jump[1]], jump.end()) for jump in jumps if labels[jump[1]] < jump.start()]
    loops = {span for span in spans if VECTOR.search(listing, *span) or SCALAR.search(listing, *span)}
    inner = [(a, b) for a, b in loops if not any(a <= c and d <= b for c, d in loops - {(a, b)})]
    return "\n".join(listing[a:b] for a, b in inner)


def test_the_inner_loops_of_the_search_are_vectorised():
    code = inner_loops(assembly("l2", 2))
    assert len(VECTOR.findall(code)) > 9 * len(SCALAR.findall(code))
