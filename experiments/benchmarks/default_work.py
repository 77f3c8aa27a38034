"""Whether the default amount of work, which is counted and not timed, is as the manual says."""

from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np

import gpumc
from experiments.benchmarks.timing import Row, seconds
from gpumc.driver import session
from gpumc.driver.job import DEFAULT_WORK

_SHARE = 0.05


def _designs() -> dict[str, dict[str, Any]]:
    rng = np.random.default_rng(0)
    data, two = rng.normal(size=(100, 50)), np.arange(100) < 40
    wide, numbers = rng.normal(size=(1000, 50)), rng.normal(size=(1000, 4))
    return {
        "t": {"data": data, "groups": two},
        "t, 1000 samples": {"data": wide, "groups": np.arange(1000) < 400},
        "t, missing values": {"data": np.where(data > 2, np.nan, data), "groups": two},
        "pairs": {"data": data, "groups": np.arange(100) % 2, "pairs": np.arange(100) // 2},
        "sparse": {"data": wide * (wide > 1), "groups": np.arange(1000) < 400},
        "welch": {"data": data, "groups": two, "statistic": "welch"},
        "f": {"data": data, "groups": np.arange(100) % 4},
        "pearson": {"data": wide, "groups": numbers[:, 0], "statistic": "pearson"},
        "covariates": {"data": data, "groups": two, "covariates": numbers[:100]},
        "bootstrap": {"data": data, "groups": two, "scheme": "bootstrap"},
        "maxT": {"data": data, "groups": two, "procedure": "maxt"},
        "a function": {"data": data, "groups": two, "statistic": lambda a, b: a.std() - b.std()},
    }


def run() -> Iterator[Row]:
    """Put the threshold on a p-value, so that all of a twentieth of the default work is spent."""
    with mock.patch.object(session, "DEFAULT_WORK", _SHARE * DEFAULT_WORK):
        for name, design in _designs().items():
            options = {"procedure": "none", "rng": 0} | design
            result = gpumc.permutation_test(**options, method="naive")
            for _ in range(3):
                options["alpha"] = float(result.pvalue.min())
                result = gpumc.permutation_test(**options)
            time = seconds(lambda options=options: gpumc.permutation_test(**options).pvalue)  # type: ignore[misc]
            assert result._session is not None
            whole = time * DEFAULT_WORK / result._session.position.work
            yield Row(f"The default work: {name}, s", whole, 30, "the manual", "0.5 to 2")
