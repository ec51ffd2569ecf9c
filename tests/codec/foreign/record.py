"""Usage: record.py libraries|ceph16|ceph18. Prints lines of vectors.txt; ./record runs it."""

import ctypes
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from itertools import combinations
from pathlib import Path

SHARD_LEN = 32
USUAL = [(2, 2), (4, 2), (6, 3), (8, 3), (10, 4), (21, 4)]
SINGLE = [(2, 1), (7, 1)]
ODD = [(1, 1), (1, 3), (3, 9), (22, 4), (12, 6), (250, 6)]

# From the data shards and m to the parity shards, end to end.
Encoder = Callable[[list[bytes], int], bytes]


def data(k: int) -> list[bytes]:
    """The same bytes as `data` in mod.rs."""
    flat = bytes((at * at * 2654435761 >> 13) & 0xFF for at in range(k * SHARD_LEN))
    return [flat[at : at + SHARD_LEN] for at in range(0, len(flat), SHARD_LEN)]


def record(writer: str, matrix: str, encode: Encoder, shapes: list[tuple[int, int]]) -> None:
    for k, m in shapes:
        print("parity", writer, matrix, k, m, encode(data(k), m).hex())


def in_c(shards: list[bytes], m: int, call: Callable[[object, object], object]) -> bytes:
    buffers = [ctypes.create_string_buffer(shard, SHARD_LEN) for shard in shards + [b""] * m]
    addresses = [ctypes.addressof(buffer) for buffer in buffers]
    k = len(shards)
    call((ctypes.c_void_p * k)(*addresses[:k]), (ctypes.c_void_p * m)(*addresses[k:]))
    return b"".join(buffer.raw for buffer in buffers[k:])


def isal_rows(library: ctypes.CDLL, generator: str, k: int, m: int) -> bytes:
    matrix = ctypes.create_string_buffer((k + m) * k)
    library[generator](matrix, k + m, k)
    return matrix.raw[k * k :]


def isal(library: ctypes.CDLL, generator: str, shards: list[bytes], m: int) -> bytes:
    k = len(shards)
    tables = ctypes.create_string_buffer(32 * k * m)
    library.ec_init_tables(k, m, isal_rows(library, generator, k, m), tables)
    return in_c(shards, m, partial(library.ec_encode_data, SHARD_LEN, k, m, tables))


def widest_vandermonde(library: ctypes.CDLL, m: int) -> int:
    """The largest k at which ISA-L can invert every square part of its parity rows."""
    most = 256 - m
    rows = isal_rows(library, "gf_gen_rs_matrix", most, m)
    inverse = ctypes.create_string_buffer(m * m)
    for last in range(1, most):
        for size in range(2, min(m, last + 1) + 1):
            # Moving all columns one to the left only scales the rows, so one is column 0.
            for between in combinations(range(1, last), size - 2):
                for chosen in combinations(range(m), size):
                    part = bytes(rows[row * most + column] for row in chosen for column in (0, *between, last))
                    if library.gf_invert_matrix(ctypes.create_string_buffer(part), inverse, size):
                        return last
    return most


def jerasure(shards: list[bytes], m: int) -> bytes:
    library, k = ctypes.CDLL("libJerasure.so.2"), len(shards)
    library.reed_sol_vandermonde_coding_matrix.restype = ctypes.POINTER(ctypes.c_int)
    matrix = library.reed_sol_vandermonde_coding_matrix(k, m, 8)
    return in_c(shards, m, lambda have, out: library.jerasure_matrix_encode(k, m, 8, matrix, have, out, SHARD_LEN))


def zfec(shards: list[bytes], m: int) -> bytes:
    from zfec import Encoder as Zfec  # Ceph's machines do not have it.

    k = len(shards)
    return b"".join(Zfec(k, k + m).encode(shards)[k:])


def klauspost(option: str, shards: list[bytes], m: int) -> bytes:
    return subprocess.check_output(["klauspost", option, str(len(shards)), str(m)], input=b"".join(shards))


def ceph(settings: str, shards: list[bytes], m: int) -> bytes:
    k = len(shards)
    parity = [str(index) for index in range(k, k + m)]
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "object"
        file.write_bytes(b"".join(shards))
        arguments = [f"{settings},k={k},m={m}", str(SHARD_LEN), ",".join(parity), str(file)]
        subprocess.run(["ceph-erasure-code-tool", "-c", "/dev/null", "encode", *arguments], check=True)
        return b"".join(Path(f"{file}.{index}").read_bytes() for index in parity)


def record_libraries() -> None:
    library, shapes = ctypes.CDLL("libisal.so.2"), SINGLE + USUAL + ODD
    record("isa-l", "isal-cauchy", partial(isal, library, "gf_gen_cauchy1_matrix"), shapes)
    invertible = SINGLE + USUAL + [(1, 3), (3, 9), (4, 21), (5, 5), (253, 3)]
    record("isa-l", "isal-vandermonde", partial(isal, library, "gf_gen_rs_matrix"), invertible)
    record("jerasure", "jerasure", jerasure, shapes)
    record("zfec", "zfec", zfec, shapes)
    record("klauspost", "backblaze", partial(klauspost, "default"), shapes)
    record("klauspost-cauchy", "isal-cauchy", partial(klauspost, "cauchy"), SINGLE + USUAL)
    record("klauspost-xor", "isal-vandermonde", partial(klauspost, "xor"), SINGLE)
    for m in range(1, 25):
        print("widest-vandermonde", widest_vandermonde(library, m), m)


def record_ceph(version: str) -> None:
    for plugin, technique, matrix, shapes in [
        ("jerasure", "reed_sol_van", "jerasure", SINGLE + USUAL),
        ("jerasure", "reed_sol_r6_op", "isal-vandermonde", [(4, 2), (10, 2)]),
        ("isa", "reed_sol_van", "isal-vandermonde", SINGLE + USUAL),
        ("isa", "cauchy", "isal-cauchy", USUAL),
        ("isa", "cauchy", "isal-vandermonde", SINGLE),  # The plugin ignores its matrix, and XORs.
    ]:
        encode = partial(ceph, f"plugin={plugin},technique={technique}")
        record(f"{version}-{plugin}-{technique}", matrix, encode, shapes)


if sys.argv[1] == "libraries":
    record_libraries()
else:
    record_ceph(sys.argv[1])
