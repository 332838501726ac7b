"""Whether one controller beats another on the same trials."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import combinations
from math import comb
from pathlib import Path

from .store import CURRENT, read_lines


def paired_test(outcomes: Iterable[tuple[bool, bool]]) -> tuple[int, int, float]:
    """How often only the first succeeded, how often only the second, and McNemar's exact two-sided p."""
    differing = [bool(first) for first, second in outcomes if first != second]
    count = len(differing)
    wins = sum(differing)
    tail = sum(comb(count, k) for k in range(min(wins, count - wins) + 1))
    return wins, count - wins, min(2 * tail / 2**count, 1.0)


def compare_variants(folder: Path) -> list[tuple[str, str, int, int, int, str]]:
    """For each two variants in a suite's results: their names, the trials that both ran, and the paired test."""
    outcomes: dict[str, dict[str, bool]] = defaultdict(dict)
    for line in read_lines(folder / CURRENT):
        outcomes[str(line.get("variant"))][f"{line.get('condition')} {line.get('number')}"] = bool(line.get("success"))
    rows = []
    for (name, first), (other, second) in combinations(sorted(outcomes.items()), 2):
        if shared := first.keys() & second.keys():
            wins, losses, p = paired_test((first[trial], second[trial]) for trial in shared)
            rows.append((name, other, len(shared), wins, losses, f"{p:.2g}"))
    return rows
