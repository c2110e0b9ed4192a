"""Array types that show their shape. A sample has n values, and a fit k free parameters."""

from typing import Annotated, Any, TypeAlias, TypeVar

import numpy as np
from jax import Array

Scalar: TypeAlias = Annotated[Array, "float ()"]
Flag: TypeAlias = Annotated[Array, "bool ()"]
Code: TypeAlias = Annotated[Array, "int32 ()"]  # a status, an index or a count of steps
Values: TypeAlias = Annotated[Array, "float (n,)"]
Vector: TypeAlias = Annotated[Array, "float (k,)"]
Matrix: TypeAlias = Annotated[Array, "float (k, k)"]
Pair: TypeAlias = Annotated[Array, "float (2,)"]
Stream: TypeAlias = Annotated[Array, "uint32 (2,)"]
Batched: TypeAlias = Annotated[Array, "float (*batch,)"]
Ends: TypeAlias = tuple[Batched, Batched]  # lower and upper limits

Shape: TypeAlias = tuple[int, ...]
EitherArray: TypeAlias = Array | np.ndarray  # NumPy input stays on the host until a kernel reads it
A = TypeVar("A", Array, np.ndarray, EitherArray)  # the same kind out as in
Tree: TypeAlias = Any  # arrays in any nesting that JAX knows, which Python's types cannot express
