"""The hottest loops must stay vectorised, and must never fuse a multiply and an add, which changes bits."""

import platform
import re

import numba
import pytest

from indexcast.kernels.gaps import find_gaps
from indexcast.kernels.market_values import market_values
from tests.markets import composition, prices, run


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
@pytest.mark.parametrize(
    ("kernel", "instructions"), [(market_values, ["mulpd", "addpd"]), (find_gaps, ["p(cmp|test)"])]
)
def test_the_assembly_holds_packed_instructions(kernel, instructions):
    run({"prices": prices(A=[1, 2]), "composition": composition(A=1)})
    # Numba keeps no assembly for what it loads from its cache.
    compiled = numba.jit(**kernel.dispatcher.targetoptions)(kernel.dispatcher.py_func)
    (signature,) = kernel.dispatcher.signatures
    compiled.compile(signature)
    assembly = compiled.inspect_asm(signature)
    assert [name for name in instructions if not re.search(rf"\sv?{name}", assembly)] == []
    assert "fmadd" not in assembly
