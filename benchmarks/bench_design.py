"""`mced design` for all cancers: three arms with three looks, and a mortality trial of two."""

import tempfile

from harness import ROOT, best_time, measure_process, report

import mced_cli

THREE_ARMS = ROOT / "configs/examples/design_three_arms.yaml"
TWO_ARMS = ROOT / "configs/examples/design_mortality.yaml"
POINT = {"uncertainty": None}


def main() -> None:
    def time(scenario: object, **changes: object) -> float:
        return best_time(lambda: mced_cli.run(scenario, overrides=POINT | changes), repeats=2)

    with tempfile.TemporaryDirectory() as folder:
        options = ["--set", "uncertainty=null", "--quiet", "--out", folder]
        seconds, megabytes = measure_process(["-m", "mced_cli", "design", THREE_ARMS, *options])
    report("three arms as a whole command, with figures and report", seconds, "s")
    report("whole command, peak memory", megabytes, "MB")
    every_age = time(THREE_ARMS, entry_ages=None)
    report("three arms, three looks, all cancers, every age of entry", every_age, "s", at_most=10)
    report("the same with six ages of entry", time(THREE_ARMS), "s")
    draws = best_time(lambda: mced_cli.run(THREE_ARMS, overrides={"uncertainty.draws": 20}), 1)
    report("the same with 20 draws", draws, "s")
    report("two arms, two endpoints, two designs", time(TWO_ARMS), "s", at_most=5)


if __name__ == "__main__":
    main()
