"""Write the table of the code that the speed-ups of `generate` and `output` know.

Give every release that is to be known: python tools/output_digests.py MG5_DIR...
"""

import json
import subprocess
import sys
from pathlib import Path

from madnis_plugin.host.speedups import commands, known

# Each release is imported by a Python of its own.
_ASK = """
import json, sys
sys.path.insert(0, sys.argv[1])
import madgraph.interface.master_interface
from madnis_plugin.host.speedups.commands import SPEEDUPS
print(json.dumps({speedup.name: speedup.digest() for speedup in SPEEDUPS}))
"""


def main():
    answers = [
        json.loads(subprocess.check_output([sys.executable, "-O", "-c", _ASK, mg5]))
        for mg5 in sys.argv[1:]
    ]
    if not answers:
        sys.exit(__doc__)
    lines = [f'"""{known.__doc__}"""', "", "DIGESTS = {"]
    for speedup in commands.SPEEDUPS:
        digests = sorted({answer[speedup.name] for answer in answers} - {"absent"})
        lines.append(f'    "{speedup.name}": {json.dumps(digests)},')
    Path(known.__file__).write_text("\n".join([*lines, "}", ""]))


if __name__ == "__main__":
    main()
