"""Each contestant maps complete samples (rows, n) to estimates (rows, 2), at the same accuracy if it can."""

import ctypes.util
import importlib.util
import os
import shutil
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent


def ours():
    import frechet_jax as fj

    def run(x):
        fit = fj.fit(x)
        return np.asarray(fit.shape), np.asarray(fit.scale)

    return run


def c_newton():
    with tempfile.TemporaryDirectory() as folder:
        flags = ["-O3", "-march=native", "-ffast-math", "-fopenmp", "-fPIC"]
        subprocess.run(["gcc", *flags, "-c", HERE / "profile_newton.c", "-o", f"{folder}/fit.o"], check=True)
        # Linked without -ffast-math, which would change the whole process's rounding of tiny numbers.
        link = ["gcc", "-shared", "-fopenmp", f"{folder}/fit.o", "-o", f"{folder}/fit.so", "-lmvec", "-lm"]
        subprocess.run(link, check=True)
        function = ctypes.CDLL(f"{folder}/fit.so").fit
    function.argtypes = [ctypes.c_void_p, ctypes.c_long, ctypes.c_long, ctypes.c_void_p]

    def run(x):
        out = np.empty((len(x), 2))
        function(x.ctypes.data, *x.shape, out.ctypes.data)
        return out.T

    return run


def numba_newton():
    import numba

    @numba.njit(parallel=True, fastmath=True, error_model="numpy")
    def run(x):
        rows, n = x.shape
        out = np.empty((2, rows))
        for first in numba.prange((rows + 63) // 64):
            z = np.empty(n)
            for row in range(64 * first, min(rows, 64 * first + 64)):
                mean = variance = s0 = 0.0
                for i in range(n):
                    z[i] = np.log(x[row, i])
                    mean += z[i] / n
                for i in range(n):
                    z[i] -= mean
                    variance += z[i] * z[i] / n
                a = 1.2825 / np.sqrt(variance)
                for _ in range(50):
                    s0 = s1 = s2 = 0.0
                    for i in range(n):
                        e = np.exp(-a * z[i])
                        s0, s1, s2 = s0 + e, s1 + e * z[i], s2 + e * z[i] * z[i]
                    move = (1 / a + s1 / s0) / (1 / a**2 + s2 / s0 - (s1 / s0) ** 2)
                    a, s0 = max(a + move, a / 2), s0 - move * s1
                    if abs(move) < 1e-6 * a:
                        break
                out[0, row], out[1, row] = a, np.exp(mean - np.log(s0 / n) / a)
        return out

    return run


def newton_block(x, tolerance=1e-6):
    z = np.log(x)
    mean = z.mean(axis=1)
    z -= mean[:, None]
    square, e = z * z, np.empty_like(z)
    a = 1.2825 / np.sqrt(square.mean(axis=1))
    for _ in range(50):
        np.exp(np.multiply(z, -a[:, None], out=e), out=e)
        s0, s1, s2 = e.sum(axis=1), np.einsum("ij,ij->i", e, z), np.einsum("ij,ij->i", e, square)
        move = (1 / a + s1 / s0) / (1 / a**2 + s2 / s0 - (s1 / s0) ** 2)
        a = np.maximum(a + move, a / 2)
        if np.all(np.abs(move) < tolerance * a):
            break
    return np.stack([a, np.exp(mean - np.log((s0 - move * s1) / x.shape[1]) / a)])


def numpy_newton():
    pool = ThreadPoolExecutor(os.cpu_count())

    def run(x):
        rows = max(1, 2**16 // x.shape[1])
        blocks = [x[i : i + rows] for i in range(0, len(x), rows)]
        return np.concatenate(list((pool.map if len(blocks) > 1 else map)(newton_block, blocks)), axis=1)

    return run


def jaxopt_bfgs():
    import jax
    import jax.numpy as jnp
    import jaxopt

    def loss(theta, logs):
        u = jnp.exp(theta[0]) * (logs - theta[1])
        return jnp.mean(u + jnp.exp(-u)) - theta[0]

    def one(x):
        logs = jnp.log(x)
        start = jnp.array([jnp.log(1.2825 / logs.std()), logs.mean() - 0.45 * logs.std()])
        return jnp.exp(jaxopt.BFGS(loss, tol=1e-7, maxiter=50).run(start, logs).params)

    batched = jax.jit(jax.vmap(one))
    return lambda x: np.asarray(batched(x)).T


def scipy_loop():
    from scipy.stats import invweibull

    return lambda x: np.array([invweibull.fit(row, floc=0)[::2] for row in x]).T


def scipy_censored(lower, upper):
    from scipy.stats import CensoredData, invweibull

    rows = (
        CensoredData.interval_censored(np.where(a == 0, -np.inf, a), b)
        for a, b in zip(lower, upper, strict=True)
    )
    return np.array([invweibull.fit(row, floc=0)[::2] for row in rows]).T


def surpyval_loop():
    from surpyval import Weibull

    def run(x):
        scale, shape = np.array([Weibull.fit(1 / row).params for row in x]).T
        return shape, 1 / scale

    return run


def r_survreg():
    def run(x):
        with tempfile.TemporaryDirectory() as folder:
            x.tofile(f"{folder}/x")
            command = ["Rscript", HERE / "survreg.R", f"{folder}/x", str(x.shape[1])]
            numbers = np.array(subprocess.run(command, capture_output=True, check=True).stdout.split(), float)
        run.own_seconds = numbers[0]  # without starting R
        return numbers[1:].reshape(-1, 2).T

    return run


def _has_survreg():
    return (
        shutil.which("Rscript")
        and not subprocess.run(["Rscript", "-e", "library(survival)"], capture_output=True).returncode
    )


# How to build each one, and the most values it is given: a slow one is timed on the first rows.
CONTESTANTS = {
    "frechet_jax": (ours, 10**8),
    "frechet_jax float32": (ours, 10**8),
    "C": (c_newton, 10**8),
    "Numba": (numba_newton, 2 * 10**7),
    "NumPy": (numpy_newton, 2 * 10**7),
    "vmap(jaxopt.BFGS)": (jaxopt_bfgs, 10**6),
    "R survreg": (r_survreg, 20_000),
    "SurPyval": (surpyval_loop, 5000),
    "SciPy": (scipy_loop, 10_000),
}


def available():
    needs = {
        "C": shutil.which("gcc") and ctypes.util.find_library("mvec"),
        "Numba": importlib.util.find_spec("numba"),
        "SurPyval": importlib.util.find_spec("surpyval"),
        "R survreg": _has_survreg(),
    }
    return [name for name in CONTESTANTS if needs.get(name, True)]
