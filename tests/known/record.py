"""The problems that must stay solved: all that release 419516c solved, within 3 s or 15 s.

`left_open.json` lists the others. They are numbers among the first 2,000 problems and the first
600 programs, and names among the library problems and the published ones.
"""

import json
from pathlib import Path

LEFT_OPEN = json.loads(Path(__file__).with_name("left_open.json").read_text(encoding="utf-8"))
SOLVED = {
    kind: [number for number in range(count) if number not in LEFT_OPEN[kind]]
    for kind, count in (("claims", 2000), ("programs", 600))
}
