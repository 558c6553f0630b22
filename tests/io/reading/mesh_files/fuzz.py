"""Read seeded mutations of mesh files under a cap on memory and time, and print each fault.

Usage: fuzz.py SEED ROUNDS FILE...

A mutation must give a mesh or a one-line WhitneyError, and print nothing.
"""

import random
import re
import resource
import signal
import sys
import warnings
from pathlib import Path

import whitneyfe as wf

WORDS = b"0 -1 1 2 3 7 99 2147483647 99999999999 1e30 -1e300 nan inf 0.5 x , $ * \xff".split()
WORDS += [b"", b"9" * 40, b"\n", b"\0"]


class Stuck(BaseException):
    pass


def stop(*_):
    raise Stuck


def mutate(data, rng):
    at = rng.randrange(len(data))
    lines = data.split(b"\n")
    i, j = rng.randrange(len(lines)), rng.randrange(len(lines))
    match rng.randrange(8):
        case 0:
            return data[: at + 1]
        case 1:
            return data[:at] + bytes([rng.randrange(256)]) + data[at + 1 :]
        case 2:
            return data[:at] + rng.choice([b"\xff\xff\xff\x7f", b"\xff" * 4]) + data[at + 4 :]
        case 3:
            return b"\n".join(lines[:i] + lines[i + 1 :]) or b" "
        case 4:
            return b"\n".join([*lines[:i], lines[j], *lines[i:]])
    # Counts stand early in a file, so those words are chosen more often.
    words = list(re.finditer(rb"[\w.+-]+", data))
    if not words:
        return data
    word = words[int(len(words) * rng.random() ** 2)]
    return data[: word.start()] + rng.choice(WORDS) + data[word.end() :]


def fault_of(path, rng):
    signal.setitimer(signal.ITIMER_VIRTUAL, 5)
    try:
        mesh = wf.read_mesh(path, merge_points=rng.choice([None, None, 0, 1e-3]))
        return None if 0 < mesh.measure < float("inf") else f"measure {mesh.measure}"
    except wf.WhitneyError as error:
        return None if path.name in str(error) and "\n" not in str(error) else repr(error)
    except (Exception, Stuck) as error:
        return repr(error)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30, 3 * 2**30))
signal.signal(signal.SIGVTALRM, stop)
warnings.simplefilter("ignore", wf.WhitneyWarning)
seed, rounds, *names = sys.argv[1:]
for original in map(Path, names):
    for turn in range(int(rounds)):
        rng = random.Random(f"{seed} {original.name} {turn}")
        data = original.read_bytes()
        for _ in range(rng.choice([1, 1, 2, 3])):
            data = mutate(data, rng)
        path = original.with_name(f"fuzzed-{turn}-{original.name}")
        path.write_bytes(data)
        if fault := fault_of(path, rng):
            print(path, fault[:200], flush=True)
        else:
            path.unlink()
print("done")
