"""Print a colour range for a cell array, from the outputs of `dfnagg info --json` on standard input."""

import json
import sys

DECADES = 3


def main(array: str) -> None:
    text, largest = sys.stdin.read().strip(), []
    while text:
        summary, end = json.JSONDecoder().raw_decode(text)
        largest.append(summary["cell_arrays"][array]["max"])
        text = text[end:].strip()
    print(max(largest) / 10**DECADES, max(largest))


if __name__ == "__main__":
    main(sys.argv[1])
