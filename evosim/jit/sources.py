"""Which source files can affect a kernel's machine code, and a name that changes with them.

numba freezes into a kernel the functions that it calls, the constants that it reads and the layout
of the tuples that it takes. Yet it drops a cached kernel only when the kernel's own file changes.
All of those things reach a module through its imports, so the imports are followed here.
"""

import hashlib
import re
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent.parent

# An import from evosim at the top level: its module, and any names taken from that. This runs at
# every start, and parsing the files would take far longer.
_IMPORT = re.compile(rb"\n(?:from|import) evosim\b([\w.]*)(?: import (\([^)]*\)|.*))?")


def cache_name(file: Path, package: Path = PACKAGE) -> str:
    """For the kernels that `file` defines. It does not depend on where the package is."""
    digests = sorted(_scan(path, package)[0] for path in compiled_in(file, package))
    return "evosim-" + hashlib.sha256(b"".join(digests)).hexdigest()[:16]


def compiled_in(file: Path, package: Path = PACKAGE) -> set[Path]:
    """`file`, the compiler, and all in the package that they import, directly or not."""
    found: set[Path] = set()
    waiting = [file, package / "jit" / "compiler.py"]
    while waiting:
        path = waiting.pop()
        if path not in found:
            found.add(path)
            waiting.extend(_scan(path, package)[1])
    return found


@cache
def _scan(file: Path, package: Path) -> tuple[bytes, list[Path]]:
    """A file's digest, and the files that it imports."""
    source = file.read_bytes()
    imported = []
    for module, names in _IMPORT.findall(b"\n" + source):
        imported.extend(_files_of(package, module, names))
    return hashlib.sha256(source).digest(), imported


@cache
def _files_of(package: Path, module: bytes, names: bytes) -> list[Path]:
    """The files behind one import. Names taken from a folder may be modules themselves."""
    place = package.joinpath(*module.decode().split("."))
    if not place.is_dir():
        return [place.with_suffix(".py")]
    candidates = [place / "__init__.py"]
    for name in re.findall(r"\w+", names.decode()):
        candidates += [place / f"{name}.py", place / name / "__init__.py"]
    return [path for path in candidates if path.is_file()]
