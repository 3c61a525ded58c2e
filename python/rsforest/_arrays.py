"""Numbers, from whatever holds them."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray


def is_pandas(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def plain(values: Any) -> Any:
    """The array of a CPU tensor, without a copy. Anything else keeps its values."""
    if hasattr(kind := getattr(values, "type", None), "index_type") and hasattr(values, "cast"):
        # NumPy's view of Arrow's categories turns each null into one of them.
        return np.asarray(values.cast(kind.value_type))  # type: ignore[union-attr]
    if hasattr(values, "null_count"):
        return values
    if isinstance(values, np.ndarray) or not hasattr(values, "__dlpack__"):
        return values
    # PyTorch exports no tensor that tracks gradients.
    values = values.detach() if hasattr(values, "detach") else values
    try:
        return np.asarray(values) if hasattr(values, "__array__") else np.from_dlpack(values)
    except (TypeError, RuntimeError, BufferError) as error:
        raise TypeError(
            f"cannot read this tensor ({error}); give a dense one on the CPU, of a type that "
            "NumPy has"
        ) from None


def real(values: Any, what: str, dtype: Any = None, masked: float = np.nan) -> NDArray[Any]:
    """An array of floats, which is `values` itself where that is one.

    By default 32-bit floats stay so, and all else becomes 64-bit.
    """
    if isinstance(values, dict):
        raise TypeError(f"{what} cannot be a dictionary; make a pandas Series of it")
    array = np.asanyarray(plain(values))
    if array.dtype.kind not in "biufO":
        raise TypeError(f"{what} must be real numbers, not {array.dtype}")
    if dtype is None:
        dtype = np.float32 if array.dtype.kind == "f" and array.itemsize <= 4 else np.float64
    if isinstance(array, np.ma.MaskedArray):
        array = np.ma.filled(array.astype(dtype), masked)
    return np.require(array, dtype, ["ALIGNED", "ENSUREARRAY"])


def numbers(y: Any, what: str = "y") -> NDArray[Any]:
    """The signals in an array or a pandas object, as floats."""
    if is_pandas(y):
        types = list(y.dtypes) if y.ndim == 2 else [y.dtype]
        if others := [dtype for dtype in types if dtype.kind not in "biuf"]:
            raise TypeError(
                f"{what} has a column of type {others[0]}; keep the numeric ones, and index by id"
            )
        is_single = all(dtype.type in (np.float16, np.float32) for dtype in types)
        gaps = {} if all(isinstance(dtype, np.dtype) for dtype in types) else {"na_value": np.nan}
        y = y.to_numpy(dtype=np.float32 if is_single else np.float64, **gaps)
    values = real(y.toarray() if hasattr(y, "toarray") else y, what)
    if values.ndim == 0 or values.size == 0:
        raise ValueError(f"{what} has shape {values.shape}; give one row a node, and a column")
    return values


def sparse_columns(matrix: Any, what: str, dtype: Any = None) -> tuple[Any, ...]:
    """A sparse matrix as the native module takes it: its rows, and its canonical CSC arrays."""
    matrix = matrix.tocsc()
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    values = np.ascontiguousarray(real(matrix.data, what, dtype))
    return (
        matrix.shape[0],
        matrix.indptr.astype(np.uint64),
        matrix.indices.astype(np.uint32),
        values,
    )
