"""Feed damaged data files, manifests and SPICE text to the readers. Each must end in a result or a clear error.

    python scripts/fuzz.py --seconds 180
    python scripts/fuzz.py --seed 7 --cases 500 --keep failures

A case depends only on the seed and its number, so a failure can be run again. The memory cap needs Linux.
"""

import argparse
import itertools
import random
import re
import resource
import signal
import struct
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path

from mosverify.data.device import ReadOptions
from mosverify.data.readers import load, tidy
from mosverify.data.screening.screen import screen
from mosverify.errors import MosverifyError
from mosverify.files import publish
from mosverify.spice.library import Library
from mosverify.spice.loading import Loader

TESTS = Path(__file__).resolve().parents[1] / "tests"
MEMORY_CAP = 2 * 2**30
CPU_SECONDS_A_CASE = 10

WORDS = (
    *("", "-", "0", "-0", "1e999", "1e-999", "1e300", "nan", "inf", "9" * 400, "1,5", "1.2.3", "-1", "1e9", "5mV"),
    *("\0", "\ufeff", "µ", "²", "٣", '"', "'", "(", ")", "{", "}", "[", "=", ":", ";", ",", "\t", "\\", "#", "!", "$"),
    *("Vg", "Vd", "Vs", "Vsb", "Id", "Ig", "cgg", "cjd", "ijs", "w", "l", "nf", "ad", "temp", "die_x", "status", "m"),
    *("Vb = 0 to -1 in 0 steps", "Vg = 0 to 1e9 in 1e-9 step", "Vb = 0, -1", "Id (Vg=1V)", "Name", "Value", "TABLE"),
    *("BEGIN_DB", "END_DB", "END_HEADER", "ICCAP_VAR", "USER_INPUTS", "LIN", "LIST", "CON", "SYNC", "GROUND", "G", "D"),
    *("+", ".subckt", ".ends", ".param", ".model", ".lib", ".endl", ".if", ".else", ".endif", ".func", "**", "/0", "?"),
    *("Values:", "Binary:", "Title:", "stepped", "complex", "fastaccess", "Data", "p", "d", "f", "Q", "{w:um}", "*"),
)
EASYEXPERT = """SetupTitle, IdVd
TestParameter, Channel.Unit, SMU2:HR, SMU1:HR, SMU4:MP
TestParameter, Channel.IName, Ig, Id, Isub
TestParameter, Channel.VName, Vg, Vd, Vsub
TestParameter, Channel.Func, VAR2, VAR1, CONST
TestParameter, Measurement.Primary.Start, 0
TestParameter, Measurement.Primary.Stop, 1
TestParameter, Measurement.Primary.Step, 1
TestParameter, Measurement.Secondary.Start, 1
TestParameter, Measurement.Secondary.Count, 2
TestParameter, Measurement.Secondary.Step, 1
TestParameter, Measurement.Bias.Source, 0, 0, -1
Dimension1, 2, 2
Dimension2, 2, 2
DataName, Vd, Id
DataValue, 0, 0
DataValue, 1, 1e-5
DataValue, 0, 0
DataValue, 1, 4e-5
"""
WIDE = "W/L = 20/2 um, T = 85 C\nVd,Id (Vg=1V),Id (Vg=2V)\n0,0,0\n1,1e-5,4e-5\n2,1.1e-5,5e-5\n"
DIODE = "vb,cjd,ijd,ad (um2),pd (um)\n-1,1e-12,-1e-13,100,40\n0,2e-12,0,100,40\n0.5,3e-12,1e-7,100,40\n"
SILVACO = """v ATLAS
f 3 "gate" "source" "drain"
Q 900 0 "time"
p 7 2 20 3 21 4 22 900
d 0 0 0 0 0.1 1e-12 0
d 1 0 0 -2e-6 0.1 2e-6 1
d 2 0 0 -5e-6 0.1 5e-6 2
"""
RAW_HEADER = """Title: t
Plotname: DC transfer characteristic
Flags: real
No. Variables: 3
No. Points: 3
Variables:
\t0\tv(g)\tvoltage
\t1\tv(d)\tvoltage
\t2\ti(vd)\tcurrent
"""
RAW_POINTS = [(0, 0.1, -1e-12), (1, 0.1, -2e-6), (2, 0.1, -5e-6)]
RAW_TEXT = RAW_HEADER + "Values:\n" + "".join("{}\t{}\n\t{}\n\t{}\n".format(i, *p) for i, p in enumerate(RAW_POINTS))
RAW_BINARY = RAW_HEADER + "Binary:\n" + b"".join(struct.pack("3d", *point) for point in RAW_POINTS).decode("latin-1")
MANIFEST = """file,w (um),vd,columns,skip,terminals,polarity
W{w:um}_L{l:um}_{device}*,,0.1,"vg,id(mA)",1,3,n
*.csv,2,,vg id,0,,
"""
SPICE = """* a library
.option scale=1
.param shift=0.01 tox='4e-9*(1+shift)'
.func half(x) {x/2}
.subckt nch d g s b w=1u l=1u nf=1
.param area={half(w)*0.3u} dv={agauss(0, 1, 3)/sqrt(w*l*1e12)}
.if (l < 1u)
m1 d g s b short w={w} l={l} ad={area}
.else
m1 d g s b core w={w} l={l} delvto={l > 2u ? dv : 0}
.endif
.model short nmos level=1 vto={0.5+shift}
.model core.1 nmos level=54 lmin=1u lmax=2u wmin=1u wmax=9u
+ toxe={tox} vth0=0.5 $ a remark
.model core.2 nmos (level=54 lmin=2u lmax=9u wmin=1u wmax=9u toxe={tox})
.ends
.lib tt
.model pch pmos level=1 vto=-0.7
.endl tt
"""


class Hang(BaseException):
    """Not an Exception, so that no reader can catch it."""


def read_measurements(file: Path, chance: random.Random) -> None:
    options = ReadOptions(1e-5, 1e-6, columns=chance.choice([None, None, "vg,id", "-,vg,vd,id"]))
    tidy.to_csv(load.read([file], options).devices)
    screen(load.load([file], options).devices)


def read_with_manifest(file: Path, _: random.Random) -> None:
    data = file.with_name("W10_L2_t4.csv")
    data.write_text("a title\n0,1e-9\n1,2e-6\n2,5e-6\n")
    load.load([data], ReadOptions(manifest=file))


def read_library(file: Path, chance: random.Random) -> None:
    loader = Loader()
    for library in loader.expand(Library(file, "*", chance.choice([(), (), (), ("tt",)]))):
        for device in loader.corners(library, to_run=False):
            device.at_one_sigma()


def samples() -> dict[str, tuple[Callable[[Path, random.Random], None], list[str]]]:
    """By the ending of the file's name: how it is read, and sound texts to start from."""
    field = sorted(file for file in (TESTS / "data" / "field").rglob("*.*") if "expected" not in file.name)
    labs = sorted((TESTS / "data" / "labs").glob("*/data/*"))
    tables = [file.read_text() for file in field if file.suffix != ".mdm"]
    tables += [file.read_text() for file in labs if file.suffix in (".txt", ".dat") or file.stat().st_size < 1000]
    return {
        ".csv": (read_measurements, [*tables, *[EASYEXPERT, WIDE, DIODE] * 3]),
        ".mdm": (read_measurements, [file.read_text() for file in field if file.suffix == ".mdm"]),
        ".plt": (read_measurements, [file.read_text() for file in labs if file.suffix == ".plt"]),
        ".log": (read_measurements, [SILVACO]),
        ".raw": (read_measurements, [RAW_TEXT, RAW_TEXT * 2, RAW_BINARY, RAW_BINARY * 2]),
        ".manifest": (read_with_manifest, [MANIFEST]),
        ".lib": (read_library, [SPICE, SPICE, (TESTS / "stored" / "snapshot_1.lib").read_text()]),
    }


def damaged(text: str, others: list[str], chance: random.Random) -> bytes:
    for _ in range(chance.choice([1, 1, 2, 3, 6])):
        parts = chance.choice([text.splitlines(keepends=True), re.split(r"([\s,=()]+)", text)]) or [""]
        i, j = chance.randrange(len(parts)), chance.randrange(len(parts))
        match chance.randrange(9):
            case 0:
                del parts[i : i + chance.choice([1, 1, 5, len(parts)])]
            case 1:
                parts[i], parts[j] = parts[j], parts[i]
            case 2:
                parts[i] *= min(chance.choice([2, 50, 5000]), 1 + 100_000 // (1 + len(parts[i])))
            case 3:
                parts.insert(i, chance.choice(chance.choice(others).splitlines(keepends=True)))
            case 4:
                parts.insert(i, chance.choice(WORDS) * chance.choice([1, 1, 300]))
            case 5:
                parts = [chance.choice(WORDS) if part == parts[i] else part for part in parts]
            case _:
                parts[i] = chance.choice(WORDS)
        text = "".join(parts)
    encoding = chance.choice(["utf-8"] * 8 + ["utf-16", "cp1252", "cp932"])
    content = text.encode("latin-1" if "Binary:" in text else encoding, "replace")
    cut = chance.randrange(len(content) + 1)
    return content[:cut] + chance.randbytes(2) + content[cut:] if chance.random() < 0.05 else content


def outcome(read: Callable[[], None]) -> str:
    """ "read", "refused", or what went wrong and where."""
    signal.setitimer(signal.ITIMER_PROF, CPU_SECONDS_A_CASE)
    try:
        read()
    except MosverifyError:
        return "refused"
    except (Exception, Hang) as error:
        own = [
            frame for frame in traceback.extract_tb(error.__traceback__) if "mosverify" in Path(frame.filename).parts
        ]
        return f"{type(error).__name__} in {Path(own[-1].filename).name}:{own[-1].lineno}" if own else repr(error)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return "read"


def hang(*_: object) -> None:
    raise Hang


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=180, help="of CPU time (180)")
    parser.add_argument("--cases", type=int, help="stop after so many")
    parser.add_argument("--keep", type=Path, help="a folder for the first file of each failure")
    options = parser.parse_args()
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    signal.signal(signal.SIGPROF, hang)
    warnings.simplefilter("error", RuntimeWarning)
    kinds, counts = samples(), Counter[tuple[str, str]]()
    with tempfile.TemporaryDirectory() as scratch:
        for number, ending in itertools.islice(enumerate(itertools.cycle(kinds)), options.cases):
            if time.process_time() > options.seconds:
                break
            chance, (read, texts) = random.Random(f"{options.seed}/{number}"), kinds[ending]
            file = Path(scratch, f"case{ending}")
            file.write_bytes(damaged(chance.choice(texts), texts, chance))
            result = outcome(partial(read, file, chance))
            counts[ending, result] += 1
            if result not in ("read", "refused") and counts[ending, result] == 1:
                print(f"Case {number}{ending}: {result}", flush=True)
                if options.keep:
                    publish(options.keep, {f"{number}{ending}": file.read_bytes()})
    for (ending, result), count in sorted(counts.items()):
        print(f"{ending} {count:6} {result}")
    sys.exit(any(result not in ("read", "refused") for _, result in counts))


if __name__ == "__main__":
    main()
