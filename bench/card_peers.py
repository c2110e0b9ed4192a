"""What stands beside the MLE on a card. Each takes NumPy samples, and gives a job that is ready to time."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

THREADS, LANES = 256, 32


class Absent(Exception):
    """This peer cannot run here."""


def copy(x):
    """No fit can beat reading the data once, which is half of this."""
    held, run = jax.device_put(x), jax.jit(jnp.copy)
    return lambda: run(held).block_until_ready()


def cuda_kernel(x):
    try:
        import cupy
    except ImportError:
        raise Absent("CuPy is not installed") from None
    if jax.default_backend() != "gpu":
        raise Absent("it needs a card")
    source, (rows, n) = Path(__file__).with_name("profile_newton.cu").read_text("utf-8"), x.shape
    code = "\n".join(line.partition("//")[0] for line in source.splitlines())
    kernel = cupy.RawKernel(f"#define N {n}\n{code}", "profile_newton")
    held, shape, scale = cupy.asarray(x), cupy.empty(rows), cupy.empty(rows)

    def job():
        kernel((-(-rows * LANES // THREADS),), (THREADS,), (held, np.int64(rows), shape, scale))
        return shape[:200].get(), scale[:200].get()  # which waits for the kernel

    return job


def torch_newton(x):
    try:
        import torch
    except ImportError:
        raise Absent("PyTorch is not installed") from None
    on_card = jax.default_backend() != "cpu"
    if on_card and not torch.cuda.is_available():
        raise Absent("this PyTorch cannot use the card")
    held = torch.as_tensor(x, device="cuda" if on_card else "cpu")

    def job():
        z = held.log()
        mean = z.mean(1)
        z -= mean[:, None]
        square = z * z
        a = np.pi / (6 * square.mean(1)).sqrt()
        for _ in range(50):
            t = (-a[:, None] * z).exp()
            total = t.sum(1)
            first, second = (t * z).sum(1) / total, (t * square).sum(1) / total
            step = torch.maximum((1 / a + first) / (1 / a**2 + second - first**2), -a / 2)
            a = a + step
            if (step / a).abs().max() < 1e-6:
                break
        scale = (mean - ((total / z.shape[1]).log() - first * step) / a).exp()
        return a[:200].cpu().numpy(), scale[:200].cpu().numpy()

    return job
