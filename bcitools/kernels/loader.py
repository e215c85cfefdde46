"""Compile a kernel once with numba, then load its machine code without importing numba.

Importing numba and opening its own cache costs about a second, which every stage of a pipe would pay. So each kernel
is a `cfunc` over plain pointers whose object code is cached, keyed by source, versions and processor, and linked by
llvmlite alone. If any of that fails, the kernel is simply compiled again.
"""

import contextlib
import ctypes
import functools
import importlib
import importlib.util
import os
import sys
import zlib
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from bcitools.errors import notify
from bcitools.kernels import LANES
from bcitools.progress import working

T = TypeVar("T")
_alive: list[object] = []  # machine code is freed with its owner


@functools.cache
def kernel(module: str, name: str) -> Callable[..., None]:
    """A kernel that takes C-ordered float64 or int64 arrays and integers, and runs without the GIL."""
    try:
        address = _load(_cache_file(module, name))
    except Exception:
        address = _compile(module, name)

    def call(*args: NDArray[np.generic] | int) -> None:
        types = [ctypes.c_void_p if isinstance(arg, np.ndarray) else ctypes.c_int64 for arg in args]
        ctypes.CFUNCTYPE(None, *types)(address)(*map(_argument, args))

    return call


def _argument(value: NDArray[np.generic] | int) -> int:
    if not isinstance(value, np.ndarray):
        return int(value)
    if not value.flags.c_contiguous or value.dtype not in (np.float64, np.int64):
        raise TypeError("kernels take C-ordered float64 or int64 arrays")
    return value.ctypes.data


def vectors(count: int) -> NDArray[np.float64]:
    """Room for that many vectors, each on a cache line of its own."""
    room = np.zeros((count + 1) * LANES)
    skip = -room.ctypes.data % 64 // 8
    return room[skip : skip + count * LANES].reshape(count, LANES)


def threads() -> int:
    if os.environ.get("BCI_THREADS", "").isdigit():
        return max(1, int(os.environ["BCI_THREADS"]))
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(work: Callable[[T], object], items: Collection[T], what: str) -> None:
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(threads())
    try:
        with working(what, len(items)) as whole:
            for _ in pool.map(work, items):
                whole.done += 1
    finally:
        pool.shutdown(cancel_futures=True)


def _cache_file(module: str, name: str) -> Path:
    import llvmlite
    import llvmlite.binding as llvm

    numba = importlib.util.find_spec("numba")
    assert numba is not None and numba.origin is not None
    parts = [
        Path(__file__).with_name(f"{module}.py").read_bytes(),
        Path(__file__).with_name("simd.py").read_bytes(),
        Path(__file__).read_bytes(),
        Path(numba.origin).with_name("_version.py").read_bytes(),
        f"{llvmlite.__version__} {llvm.get_process_triple()} {llvm.get_host_cpu_name()}".encode(),
        llvm.get_host_cpu_features().flatten().encode(),
    ]
    content = b"\0".join(parts)
    home = os.environ.get("BCI_CACHE") or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "bcitools")
    return Path(home, f"{module}.{name}-{zlib.crc32(content):08x}{zlib.adler32(content):08x}.o")


def _load(path: Path) -> int:
    import llvmlite.binding as llvm

    content = path.read_bytes()
    if content[:8] != b"%08x" % zlib.crc32(content[8:]):
        raise ValueError("damaged cache file")
    header, _, code = content[8:].partition(b"\n")
    symbol, *unused = header.decode().split()
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    engine = llvm.create_lljit_compiler()
    builder = llvm.JITLibraryBuilder().add_object_img(code).add_current_process()
    for name in unused:
        # numba's runtime serves exceptions and allocation, and kernels use neither.
        builder.import_symbol(name, ctypes.cast(ctypes.CDLL(None).abort, ctypes.c_void_p).value)
    library = builder.export_symbol(symbol).link(engine, "kernel")
    _alive.extend([engine, library])
    return int(library[symbol])


def _compile(module: str, name: str) -> int:
    notify(f"compiling the {module} kernel; this is needed only once")
    import numba

    source = importlib.import_module(f"bcitools.kernels.{module}")
    function = getattr(source, name)
    kinds = {
        "Floats": numba.types.CPointer(numba.float64),
        "Integers": numba.types.CPointer(numba.int64),
        "int": numba.int64,
    }
    signature = numba.void(*(kinds[kind] for arg, kind in function.__annotations__.items() if arg != "return"))
    compiled = numba.cfunc(signature, error_model="numpy")(function)
    _alive.append(compiled)
    with contextlib.suppress(Exception):
        _save(compiled, _cache_file(module, name))
    return int(compiled.address)


def _save(compiled: Any, path: Path) -> None:
    import llvmlite.binding as llvm

    if sys.platform == "win32":
        return
    ir = llvm.parse_assembly(compiled.inspect_llvm())
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=llvm.get_host_cpu_name(), features=llvm.get_host_cpu_features().flatten(), opt=3, reloc="pic", jit=True
    )
    runtime = [f.name for f in ir.functions if f.is_declaration and f.name.startswith(("numba_", "NRT_"))]
    body = " ".join([compiled.native_name, *runtime]).encode() + b"\n" + machine.emit_object(ir)
    path.parent.mkdir(parents=True, exist_ok=True)
    # Several stages may compile at once; each renames a whole file into place.
    temporary = path.with_suffix(f".{os.getpid()}")
    temporary.write_bytes(b"%08x" % zlib.crc32(body) + body)
    temporary.replace(path)
