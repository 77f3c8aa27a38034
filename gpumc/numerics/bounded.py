"""Running error analysis: how large a polynomial can be, and how far rounding can move it.

See Higham, "Accuracy and stability of numerical algorithms", section 3.3.
"""

from dataclasses import dataclass
from typing import Any

from gpumc.numerics.arrays import Tensor


@dataclass(frozen=True)
class Bounded:
    """Stands for any number of at most `size` that is known to within `error`.

    Each operation adds its own rounding, twice over, to allow for a rounded constant.
    """

    size: Tensor
    error: Tensor
    rounding: float  # of one operation

    __array_ufunc__ = None  # so that NumPy leaves `array * bounded` to this class

    def _lifted(self, other: Any) -> "Bounded":
        return other if isinstance(other, Bounded) else Bounded(abs(other), 0 * other, 0.0)

    def _rounded(self, size: Tensor, error: Tensor) -> "Bounded":
        return Bounded(size, error + 2 * self.rounding * (size + error), self.rounding)

    def __add__(self, other: Any) -> "Bounded":
        other = self._lifted(other)
        return self._rounded(self.size + other.size, self.error + other.error)

    def __mul__(self, other: Any) -> "Bounded":
        other = self._lifted(other)
        error = self.size * other.error + (other.size + other.error) * self.error
        return self._rounded(self.size * other.size, error)

    def __truediv__(self, constant: Any) -> "Bounded":
        return self * (1 / constant)

    def __pow__(self, power: int) -> "Bounded":
        return self if power == 1 else self * self ** (power - 1)

    def __neg__(self) -> "Bounded":
        return self

    __radd__ = __sub__ = __rsub__ = __add__
    __rmul__ = __mul__
