"""Reference values and independent checks that several test files use."""

import json
from pathlib import Path
from unittest import mock

import jax
import numpy as np

import wcjax as wc
from wcjax._copulas.registry import FAMILIES, WEIGHTS

REFERENCE = Path(__file__).parent / "reference"

EXAMPLES = [
    wc.Gaussian(-0.6),
    wc.StudentT(0.5, 3.5),
    wc.Frank(-4.0),
    wc.Clayton(2.0),
    wc.Joe(2.2),
    wc.Gumbel(2.5),
    wc.InvertedGumbel(1.7),
    wc.HuslerReiss(1.4),
    wc.Galambos(1.1),
    wc.ColesTawn(0.3, 5.0),
]
CORNERS = np.array([[u, v] for u in (1e-12, 0.5, 1 - 1e-12) for v in (1e-12, 0.5, 1 - 1e-12)])


def reference(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())


def reference_blend(case):
    return wc.WeightedCopula(
        FAMILIES[case["tail"]](*case["tail_parameters"]),
        FAMILIES[case["body"]](*case["body_parameters"]),
        WEIGHTS[case["weight"]](case["theta"]),
    )


def name_of(copula):
    return copula.name


def central_differences(function, x, step=1e-5):
    """The derivative in each entry of x, on a new last axis."""
    moves = step * np.eye(len(x))
    rises = [np.asarray(function(x + move)) - np.asarray(function(x - move)) for move in moves]
    return np.stack(rises, axis=-1) / (2 * step)


def assert_sample_matches_cdf(copula, n=100_000):
    """Margins and joint cdf agree within 4.5 standard errors."""
    sample = np.asarray(copula.sample(1, n))
    levels = [0.02, 0.3, 0.7, 0.98, 1.0]
    points = np.array([[u, v] for u in levels for v in levels][:-1])
    expected = np.asarray(copula.cdf(points))
    seen = (sample[:, None] <= points).all(axis=2).mean(axis=0)
    assert (np.abs(seen - expected) < 4.5 * np.sqrt(expected * (1 - expected) / n) + 2 / n).all()


class CountCompilations:
    """Counts every program that XLA compiles, or that the disk cache supplies in its place."""

    def __enter__(self):
        from wcjax._runtime import cache

        self.count, self._cache, self._load = 0, cache, cache.load
        cache.load = lambda *_: None
        jax.monitoring.register_event_duration_secs_listener(self._listen)
        return self

    def _listen(self, event, duration, **_):
        if self._cache is not None and event.endswith("backend_compile_duration"):
            self.count += 1

    def __exit__(self, *_):
        self._cache.load, self._cache = self._load, None


def at_gpu_width():
    """Within this, the CPU runs the programs that a GPU would."""
    from wcjax._runtime import lanes

    return mock.patch.object(lanes, "NARROW", lanes.WIDE)


class Launches:
    """Counts launches and blocking reads, and keeps each program with its arguments' shapes.

    A read is a fetch of a result while a launch that has not been waited for is under way. Unless
    `run`, programs return zeros.
    """

    def __init__(self, run=True):
        self.run, self.count, self.reads, self.programs = run, 0, 0, {}

    def __enter__(self):
        from wcjax._runtime.programs import Program

        call, as_array, is_pending = Program.__call__, np.asarray, False

        def launch(program, arrays):
            nonlocal is_pending
            self.count, is_pending = self.count + 1, True
            self.programs[program] = [jax.ShapeDtypeStruct(a.shape, a.dtype) for a in arrays]
            # A table that is built while tracing is kept, so it must be real.
            if self.run or program.name == "_solve":
                return call(program, arrays)
            shapes = program.jitted.eval_shape(*arrays)
            return jax.tree.map(lambda own: np.zeros(own.shape, own.dtype), shapes)

        def fetch(value, *args, **kwargs):
            nonlocal is_pending
            if is_pending and isinstance(value, jax.Array):
                self.reads, is_pending = self.reads + 1, False
            return as_array(value, *args, **kwargs)

        self._patches = (
            mock.patch.object(Program, "__call__", launch),
            mock.patch.object(np, "asarray", fetch),
        )
        for patch in self._patches:
            patch.start()
        return self

    def __exit__(self, *_):
        for patch in self._patches:
            patch.stop()
