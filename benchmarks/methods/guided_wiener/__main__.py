"""Switch each rule of the default tracker off in turn, and print what that changes.

    python -m benchmarks.methods.guided_wiener SET [SET ...] [--rules NAME ...] [--audio]

A SET is a folder of scenes, as `benchmarks.support.random_rooms` writes them. Each cell gives the
changes of that set's means with the rule off, and is empty if none is worth mentioning.
"""

import json
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.methods.guided_wiener.rules import RULES
from benchmarks.methods.guided_wiener.scene import Figures, score_scene
from benchmarks.support import options
from benchmarks.support.tables import print_header, print_row

# For each figure: its title, the decimals to print, and the least change that is shown.
SHOWN = {
    "recall": ("recall", 3, 0.002),
    "precision": ("precision", 3, 0.002),
    "identity": ("identity", 3, 0.002),
    "error_deg": ("error", 2, 0.05),
    "extra_ids": ("extra ids", 2, 0.02),
    "sdr_gain": ("SDR", 2, 0.03),
}


def means(scenes: list[Figures]) -> Figures:
    """Each figure's mean over the scenes that have it."""
    columns = {name: [scene[name] for scene in scenes if name in scene] for name in SHOWN}
    return {name: float(np.mean(values)) for name, values in columns.items() if values}


def levels(figures: Figures) -> str:
    return ", ".join(f"{SHOWN[name][0]} {x:.{SHOWN[name][1]}f}" for name, x in figures.items())


def changes(figures: Figures, baseline: Figures) -> str:
    differences = ((*SHOWN[name], value - baseline[name]) for name, value in figures.items())
    return ", ".join(f"{name} {x:+.{n}f}" for name, n, least, x in differences if abs(x) >= least)


def main() -> None:
    parser = options.parser(__doc__)
    add = parser.add_argument
    add("sets", nargs="+", type=Path, metavar="SET")
    add(
        "--rules", nargs="*", choices=RULES, default=list(RULES), metavar="NAME", help="%(choices)s"
    )
    add("--together", action="store_true", help="switch these rules off all at once")
    add("--audio", action="store_true", help="also separate and give the SDR gain, which is slow")
    add("--method", default="guided-wiener", help="another method, for the rules that it shares")
    add("--json", type=Path, metavar="FILE", help="also write each scene's figures")
    options.add_count(parser, "--jobs", 2, "processes")
    arguments = parser.parse_args()
    sets = {each: sorted(p.parent for p in each.glob("*/truth.csv")) for each in arguments.sets}
    for folder, scenes in sets.items():
        if not scenes:
            raise SystemExit(f"{folder} holds no scenes: folders with a truth.csv")

    rules = arguments.rules
    variants = [(), *([tuple(rules)] if arguments.together else ((name,) for name in rules))]
    score = partial(score_scene, method=arguments.method, variants=variants, audio=arguments.audio)
    scenes = [scene for each in sets.values() for scene in each]
    with ProcessPoolExecutor(arguments.jobs) as pool:
        scores = dict(zip(scenes, pool.map(score, scenes), strict=True))
    titles = [", ".join(names) or "none" for names in variants]
    if arguments.json:
        by_title = {str(k): dict(zip(titles, v, strict=True)) for k, v in scores.items()}
        arguments.json.write_text(json.dumps(by_title), "utf-8")

    baseline, *others = (
        [means([scores[scene][variant] for scene in each]) for each in sets.values()]
        for variant in range(len(variants))
    )
    print_header("Rule off", *(folder.name for folder in sets))
    print_row(titles[0], *map(levels, baseline))
    for title, row in zip(titles[1:], others, strict=True):
        print_row(title, *map(changes, row, baseline))


if __name__ == "__main__":
    main()
