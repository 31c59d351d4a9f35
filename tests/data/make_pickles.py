"""Store the objects of `tests/stored.py`, their answers, and the public signatures.

Run it from the root, once for each new format. It never overwrites a file.
"""

import json
import lzma
import pickle
import sys
from pathlib import Path

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE.parent))

from stored import answers, large_objects, objects, signatures  # noqa: E402

things = objects() | large_objects()
number = things["default"].__getstate__()["_format"]
with lzma.open(HERE / f"objects_{number}.pickle.xz", "xb") as file:
    # Each is pickled before it is asked, as asking settles a stream's bandwidth.
    stored = {name: (pickle.dumps(v, 5), answers(v)) for name, v in things.items()}
    pickle.dump(stored, file, protocol=5)
with (HERE / f"signatures_{number}.json").open("x", encoding="utf-8") as file:
    rows = (
        f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(signatures().items())
    )
    file.write("{\n" + ",\n".join(rows) + "\n}\n")
