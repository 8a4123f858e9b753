"""Received symbols from a file of any format, in bounded memory."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hwllr.formats import names
from hwllr.formats.binary.containers import (
    CONTAINER_FORMATS,
    announce_choice,
    chosen_array,
    only_array,
    open_arrays,
    with_parts_joined,
)
from hwllr.formats.binary.raw import centred, raw_rows
from hwllr.formats.binary.stored_array import StoredArray
from hwllr.formats.detection import RAW_SYMBOL_TYPES
from hwllr.formats.source import Source, open_source
from hwllr.formats.text.hex_words import hex_rows, holds_hex_words
from hwllr.formats.text.table import Table
from hwllr.support.arrays import Floats
from hwllr.support.errors import InputError
from hwllr.support.paths import PathLike

# Large enough to hide the cost of each call, and a few megabytes at most.
CHUNK_SYMBOLS = 1 << 16
MAX_WHOLE_SYMBOLS = 20_000_000


@dataclass(frozen=True)
class SymbolStream:
    name: str
    count: int | None
    """None where only reading to the end tells."""
    chunks: Iterator[Floats]
    """Finite real ``(n, dims)`` arrays, none of them empty."""

    def read(self) -> Floats:
        """All the symbols, up to ``MAX_WHOLE_SYMBOLS``."""
        chunks = []
        count = 0
        for chunk in self.chunks:
            count += len(chunk)
            if max(count, self.count or 0) > MAX_WHOLE_SYMBOLS:
                raise InputError(
                    f"{self.name}: it holds more than the limit of {MAX_WHOLE_SYMBOLS:,} symbols"
                )
            chunks.append(chunk)
        return np.concatenate(chunks, dtype=np.float64)


@contextmanager
def open_symbols(
    path: PathLike,
    *,
    dims: int,
    scale: float = 1.0,
    format: str | None = None,
    columns: str | None = None,
    variable: str | None = None,
) -> Iterator[SymbolStream]:
    """The symbols in a file, or on standard input for ``-``, multiplied by ``scale``.

    Where the file leaves it open, ``format`` names the format, ``columns`` says what each column
    of a table holds (``"skip,re,im"``), and ``variable`` names the array.
    """
    with (
        open_source(
            path, format=format, columns=columns, variable=variable, flag_prefix="--"
        ) as source,
        source_symbols(source, dims, scale) as stream,
    ):
        yield stream


def read_symbols(path: PathLike, *, dims: int, **options: Any) -> Floats:
    """All of ``open_symbols`` as one real ``(n, dims)`` array, of up to 20 million symbols."""
    with open_symbols(path, dims=dims, **options) as stream:
        return stream.read()


@contextmanager
def source_symbols(source: Source, dims: int, scale: float) -> Iterator[SymbolStream]:
    if holds_hex_words(source):
        yield symbol_stream(source, None, hex_rows(source, dims), scale)
    elif source.format == "csv":
        table = Table(source, "symbols")
        blocks = table.blocks(table.roles(dims, labelled=False).coordinates)
        yield symbol_stream(source, None, (block.numbers for block in blocks), scale)
    elif source.format in CONTAINER_FORMATS:
        with open_arrays(source) as arrays:
            yield array_symbols(source, symbols_array(source, arrays, dims), dims, scale)
    elif source.variable is not None:
        raise source.error("raw samples have no variables to choose from")
    elif source.format in RAW_SYMBOL_TYPES:
        count, rows = raw_rows(source, RAW_SYMBOL_TYPES[source.format], dims, CHUNK_SYMBOLS)
        yield symbol_stream(source, count, map(centred, rows), scale)
    elif source.format == "wav":
        from hwllr.formats.binary.wav import open_wav

        with open_wav(source, dims, CHUNK_SYMBOLS) as recording:
            yield symbol_stream(source, *recording, scale)
    elif source.format == "sigmf":
        from hwllr.formats.binary.sigmf_recordings import open_recording

        with open_recording(source, dims, CHUNK_SYMBOLS) as recording:
            yield symbol_stream(source, *recording, scale)
    else:
        raise source.error("its suffix is that of real values; for I and Q in turn, use --format")


def symbols_array(source: Source, arrays: list[StoredArray], dims: int) -> StoredArray:
    """The array that holds the received symbols."""
    complex_shape = "(n,)" if dims == 2 else f"(n, {dims // 2})"
    wanted = f"symbols as complex {complex_shape} or real (n, {dims})"
    if chosen := chosen_array(source, arrays):
        fits = _symbol_axis(chosen, dims) is not None
        return only_array(source, [chosen] if fits else [], [chosen], wanted)
    arrays = with_parts_joined(arrays)
    fitting = [one for one in arrays if _symbol_axis(one, dims) is not None and not _is_bits(one)]
    # A lone complex number is a gain.
    fitting = [array for array in fitting if array.size > dims] or fitting
    likely = _likeliest(fitting, dims)
    if len(likely) != 1:
        return only_array(source, fitting, arrays, wanted)
    array = likely[0]
    misfits = [one for one in arrays if _is_misfit(one, dims, _symbol_count(array, dims))]
    if array not in _likeliest(fitting + misfits, dims):
        # The symbols have the wrong shape, which does not make a filter the symbols.
        return only_array(source, [], arrays, wanted)
    rivals = fitting + misfits
    if names.is_side_signal(array.name):
        rivals += [
            one
            for one in arrays
            if one not in rivals
            and (one.size > 1 or one.kind == "c")
            and not names.is_label(one.name)
        ]
    announce_choice(source, array, [one for one in rivals if one is not array], "symbols")
    return array


def array_symbols(source: Source, array: StoredArray, dims: int, scale: float) -> SymbolStream:
    axis = _symbol_axis(array, dims) or 0
    return symbol_stream(
        source, _symbol_count(array, dims), array.blocks(axis, CHUNK_SYMBOLS), scale
    )


def symbol_stream(
    source: Source, count: int | None, blocks: Iterator[NDArray[Any]], scale: float
) -> SymbolStream:
    """Blocks of any numeric type, checked and scaled."""
    if not (math.isfinite(scale) and scale > 0):
        raise InputError(f"--scale must be a positive number, not {scale}")

    def chunks() -> Iterator[Floats]:
        done = 0
        for block in blocks:
            chunk = _scaled(block, scale)
            if not np.isfinite(chunk).all():
                row = done + int(np.argmin(np.isfinite(chunk).all(axis=1)))
                raise source.error("the symbol is NaN or infinite", f"index {row}")
            done += len(chunk)
            yield chunk
        if not done:
            raise source.error("it holds no symbols")

    return SymbolStream(source.name, count, chunks())


def _is_bits(array: StoredArray) -> bool:
    """A matrix of bits may have two columns too."""
    if array.kind == "c" or not names.is_label(array.name):
        return False
    longer_axis = int(np.argmax(array.matrix_shape or ()))
    return bool(np.isin(next(array.blocks(longer_axis, CHUNK_SYMBOLS)), (-1, 0, 1)).all())


def _is_misfit(array: StoredArray, dims: int, count: int) -> bool:
    """Whether it may be symbols of the wrong shape, beside ``count`` others of the right one."""
    if _symbol_axis(array, dims) is not None:
        return False
    if array.kind == "c" or (array.shape[-1:] == (2,) and array.matrix_shape is None):
        return True
    # Real values, one for each symbol, are labels or noise whatever they are called.
    return names.is_symbols(array.name) and array.size not in (1, count)


def _likeliest(arrays: list[StoredArray], dims: int) -> list[StoredArray]:
    counts = [_symbol_count(array, dims) for array in arrays]
    return [arrays[at] for at in names.likeliest_received([one.name for one in arrays], counts)]


def _symbol_count(array: StoredArray, dims: int) -> int:
    return array.size * (2 if array.kind == "c" else 1) // dims


def _symbol_axis(array: StoredArray, dims: int) -> int | None:
    if array.matrix_shape is None or array.kind not in "iufc":
        return None
    rows, columns = array.matrix_shape
    width = dims // 2 if array.kind == "c" else dims
    if columns == width:
        return 0
    # A few rows of the wrong width are more likely a mistake than a transposed matrix.
    return 1 if rows == width and (width == 1 or columns > 4) else None


def _scaled(block: NDArray[Any], scale: float) -> Floats:
    with np.errstate(all="ignore"):
        if block.dtype.kind == "c":
            block = np.ascontiguousarray(block).view(block.real.dtype)
        if scale == 1 and block.dtype in (np.float32, np.float64):
            return block
        return block.astype(np.float64) * scale
