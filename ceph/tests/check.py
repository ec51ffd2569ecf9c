"""Usage: check.py PLUGINS. Tests the plugin with Ceph's own tool; `make check` runs it."""

import hashlib
import re
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

from tool import drive, output, tool

PLUGINS = Path(sys.argv.pop(1))


def virtual_table(binary: Path, name: str) -> list[str]:
    """The signatures of a class's virtual functions in their order, less the class's name."""

    def lines(*command: object) -> list[list[str]]:
        text = subprocess.check_output(list(map(str, command)), text=True)
        return [line.split(maxsplit=3) for line in text.splitlines()]

    symbols = lines("nm", "--quiet", "-SC", binary) + lines("nm", "-DSC", binary)
    symbols = [line for line in symbols if len(line) == 4 and re.fullmatch("[0-9a-f]+", line[1])]
    start, size = next((int(s[0], 16), int(s[1], 16)) for s in symbols if s[3] == f"vtable for {name}")
    named = {int(address, 16): symbol for address, _, _, symbol in symbols}
    slots = {}
    for line in lines("objdump", "-RC", binary):
        # The first two words of a table are an offset and the type's description.
        if len(line) > 2 and line[1].startswith("R_") and start + 16 <= int(line[0], 16) < start + size:
            target = " ".join(line[2:])
            if target.startswith("*ABS*+"):
                target = named[int(target.removeprefix("*ABS*+"), 16)]
            slots[int(line[0], 16)] = re.sub(r"(ceph::)?ErasureCode\w*::(~\w+)?|@.*", "", target)
    return [slots[address] for address in sorted(slots)]


class Plugin(unittest.TestCase):
    def test_virtual_tables_are_those_of_clay(self) -> None:
        for kind, count in [("ErasureCode", 18), ("ErasureCodePlugin", 3)]:
            ours = virtual_table(PLUGINS / "libec_mscr.so", kind + "Mscr")
            self.assertEqual(len(ours), count)
            self.assertEqual(ours, virtual_table(PLUGINS / "libec_clay.so", kind + "Clay")[:count])

    def test_stored_chunks_stay_the_same_and_decode(self) -> None:
        lines = Path(__file__).with_name("stored.txt").read_text().splitlines()
        cases = [line.split() for line in lines if not line.startswith("#")]
        self.assertGreater(len(cases), 5)
        for settings, k, m, unit, digest in cases:
            with self.subTest(settings), tempfile.TemporaryDirectory() as folder:
                profile, file = f"plugin=mscr,{settings}", Path(folder) / "object"
                for stripe, chunks in [(1, 1), (int(k) * int(unit), 1), (int(k) * int(unit) + 1, 2)]:
                    size = output(PLUGINS, "calc-chunk-size", profile, stripe)
                    self.assertEqual(int(size), chunks * int(unit))

                content = hashlib.shake_128(b"mscr").digest(2 * int(k) * int(unit))
                file.write_bytes(content)
                shards = [str(index) for index in range(int(k) + int(m))]
                output(PLUGINS, "encode", profile, unit, ",".join(shards), file)
                stored = b"".join(Path(f"{file}.{index}").read_bytes() for index in shards)
                self.assertEqual(hashlib.sha256(stored).hexdigest()[:32], digest)

                file.unlink()
                output(PLUGINS, "decode", profile, unit, ",".join(shards[int(m) :]), file)
                self.assertTrue(file.read_bytes() == content)

    def test_recovery_as_an_osd_does_it(self) -> None:
        # The most shards read, on average, for one and for two losses.
        for settings, one, two in [
            ("k=4,m=2", 2.5, 4),
            ("k=2,m=4", 1.25, 2),
            ("k=8,m=3", 10 / 3, 8),
            ("k=10,m=4", 3.25, 7.5),
            ("k=6,m=4,d=7", 4, 6),
            ("k=8,m=3,code=paired,spare=1", 5, 8),
            ("k=10,m=4,code=paired", 6, 8.5),
            ("k=10,m=4,code=paired,spare=2", 6.5, 9.1),
        ]:
            with self.subTest(settings):
                reads = drive(PLUGINS, "recover", "mscr", settings)
                self.assertAlmostEqual(reads[0], one, places=3)
                self.assertLessEqual(reads[1], two)

    def test_a_bad_profile_is_explained(self) -> None:
        for settings, reason in [
            ("k=ten", "k=ten is not a number"),
            ("k=-1", "k=-1 is not a number"),
            ("m=4x", "m=4x is not a number"),
            ("k=4294967300", "is not a number"),
            ("k=1", "k must be at least 2"),
            ("m=1", "plugin=isa"),
            ("code=rs", "neither coupled nor paired"),
            ("k=10,m=4,d=10", "d must be from 11 to 13"),
            ("k=10,m=4,d=14", "d must be from 11 to 13"),
            ("k=2,m=5,code=paired,d=6", "d must be from 3 to 5"),
            ("k=10,m=4,spare=1", "spare needs code=paired"),
            ("code=paired,spare=1", "d + spare must be below k + m = 6"),
            ("k=21,m=4", "at most 4096 rows"),
            ("k=200,m=4", "at most 4096 rows"),
            ("k=100,m=4,code=paired", "at most 4096 rows"),
            ("k=255,m=255,d=256", "d=256 is not a number"),
            ("crush-failure-domian=rack", "crush-failure-domian=rack is not a setting"),
            ("spares=1", "spares=1 is not a setting"),
        ]:
            with self.subTest(settings):
                result = tool(PLUGINS, "validate-profile", f"plugin=driver,task=recover,of=mscr,{settings}")
                self.assertEqual(result.returncode, 1)
                self.assertIn(reason, result.stderr)


unittest.main()
