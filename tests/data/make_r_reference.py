"""Write r_reference.json: what R's kedd, ks and stats give on this project's samples.

Needs R with kedd, ks and jsonlite. Run it from any folder.
"""

import json
import subprocess
from pathlib import Path

import numpy as np

from skkedd.datasets import marron_wand

HERE = Path(__file__).parent
rng = np.random.default_rng(2020)
groups = rng.integers(2, size=(60, 1))
inputs = {
    "small": {
        "bimodal": marron_wand(7).sample(40, rng),
        "skewed": 3 * marron_wand(2).sample(25, rng),
    },
    "larger": {f"mw{k}": marron_wand(k).sample(300, rng) for k in (1, 2, 3, 7, 10)},
    "tables": {
        "d2": rng.normal(size=(60, 2)) * [1, 5] + 3 * groups,
        "d3": rng.normal(size=(60, 3)) * [1, 0.2, 2] + groups,
    },
}
inputs = {
    kind: {name: x.round(6).tolist() for name, x in samples.items()}
    for kind, samples in inputs.items()
}
done = subprocess.run(
    ["Rscript", HERE / "r_reference.R"],
    input=json.dumps(inputs),
    stdout=subprocess.PIPE,
    text=True,
    check=True,
)
sections = (
    f'"{name}": [\n' + ",\n".join(map(json.dumps, rows)) + "\n]"
    for name, rows in json.loads(done.stdout).items()
)
text = ",\n".join([f'"inputs": {json.dumps(inputs)}', *sections])
(HERE / "r_reference.json").write_text("{\n" + text + "\n}\n")
