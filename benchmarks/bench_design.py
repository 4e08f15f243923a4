"""`mced design` for 14 sites, four stages, three endpoints and two designs."""

import tempfile

from harness import ROOT, best_time, measure_process, report

import mced_cli

SCENARIO = ROOT / "configs/examples/design_mortality.yaml"


def main() -> None:
    whole = best_time(lambda: mced_cli.run(SCENARIO))
    report("14-site mortality design with its power curves", whole, "s", at_most=5)
    lean = best_time(lambda: mced_cli.run(SCENARIO, overrides={"trial.follow_up_curve": []}))
    report("the same without the follow-up curve", lean, "s")
    with tempfile.TemporaryDirectory() as folder:
        command = ["-m", "mced_cli", "design", SCENARIO, "--quiet", "--out", folder]
        seconds, megabytes = measure_process(command)
    report("whole command, with figures and report", seconds, "s")
    report("whole command, peak memory", megabytes, "MB")


if __name__ == "__main__":
    main()
