"""Finding a method by its name."""

from collections.abc import Callable

from gpumc.errors import InputError
from gpumc.methods.amt import AMT
from gpumc.methods.anytime_besag_clifford import AnytimeBesagClifford
from gpumc.methods.base import Method
from gpumc.methods.besag_clifford import BesagClifford
from gpumc.methods.certify import Certify
from gpumc.methods.early_stopping import JiangSalzman, VanWieringen
from gpumc.methods.guo_peddada import GuoPeddada
from gpumc.methods.lookahead import Lookahead
from gpumc.methods.mcfdr import MCFDR
from gpumc.methods.merit import MERIT
from gpumc.methods.mmctest import MMCTest
from gpumc.methods.naive import GandyHahn, Naive
from gpumc.methods.quick import QuickMMCTest

METHODS: dict[str, Callable[..., Method]] = {
    method.name: method
    for method in (
        Certify,
        MMCTest,
        QuickMMCTest,
        MERIT,
        GandyHahn,
        MCFDR,
        BesagClifford,
        AnytimeBesagClifford,
        AMT,
        GuoPeddada,
        JiangSalzman,
        VanWieringen,
        Naive,
        Lookahead,
    )
}


def resolve_method(method: str | Method) -> Method:
    """Return the method of that name with its default settings, or the method itself."""
    if isinstance(method, Method):
        return method
    if isinstance(method, type) and issubclass(method, Method):
        raise InputError(f"method must be an instance: write {method.__name__}(), with brackets.")
    if isinstance(method, str):
        name = method.strip().lower().replace("_", "-").replace("quickmmctest", "quick")
        if name in METHODS:
            return METHODS[name]()
    raise InputError(f"There is no method {method!r}. Choose one of {', '.join(METHODS)}.")
