"""Makes records, sends them through JSON, then groups and sorts them. Argument: the size."""

import json
import sys
from collections import defaultdict

groups: dict[str, list[tuple[str, int]]] = defaultdict(list)
for batch in range(int(sys.argv[1])):
    records = [
        {
            "name": f"user-{batch}-{i}",
            "score": i * 7919 % 100003,
            "tags": [f"t{i % 97}", f"u{i % 13}"],
        }
        for i in range(2000)
    ]
    for record in json.loads(json.dumps(records)):
        for tag in record["tags"]:
            groups[tag].append((record["name"].upper(), record["score"] + batch))

best = {tag: sorted(members, key=lambda m: -m[1])[0] for tag, members in groups.items()}
print(sorted(best.items()))
