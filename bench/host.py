"""The host's time for a replication of a study on an accelerator. It needs no card.

The backend is called "gpu", and each program repeats its first answer at once. What is left is the host's.
"""

from unittest import mock

import jax
from measure import race

import frechet_jax as fj
from frechet_jax.engine import batching, compiler, devices

REPLICATIONS, TARGET = 100 * 2**19, 0.02
answers = {}


def free(function, static, *arguments):
    key = (function, static, tuple(leaf.shape for leaf in jax.tree.leaves(arguments)))
    if key not in answers:
        answers[key] = compiler.call_on_devices(function, static, *arguments)
    return answers[key]


def main():
    study = fj.Study(grid={"shape": 2, "n": 100}, replications=REPLICATIONS, intervals=["wald"])
    with (
        mock.patch.object(jax, "default_backend", lambda: "gpu"),
        mock.patch.object(devices, "call_on_devices", free),
        mock.patch.object(batching, "call_on_devices", free),
    ):
        seconds = race({"study": study.run}, 5)["study"][1]
    print(f"{1e6 * seconds / REPLICATIONS:.4f} µs a replication; the target is under {TARGET}")


if __name__ == "__main__":
    main()
