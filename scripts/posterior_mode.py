"""The mode of a calibration's posterior, by the Gauss-Newton method on its normal scores."""

import numpy as np
from scipy.optimize import OptimizeResult, least_squares

from mced_cli.commands.calibrate.run import CalibrationTask
from mced_cli.running.workers import Workers

STEP = 0.02  # of a prior's standard deviation, well above the noise of the fit to incidence


def find_mode(task: CalibrationTask, tolerance: float) -> OptimizeResult:
    """Return the least squares of the targets' residuals, followed by the scores themselves."""
    inputs, workers = len(task.learnt), Workers.serial()

    def list_residuals(scores: np.ndarray) -> np.ndarray:
        return np.hstack([task.list_residuals(task.predict(workers, scores)), scores])

    def differentiate(scores: np.ndarray) -> np.ndarray:
        residuals = list_residuals(scores + STEP * np.eye(inputs + 1, inputs))
        return (residuals[:-1] - residuals[-1]).T / STEP

    start = np.zeros(inputs)
    return least_squares(lambda x: list_residuals(x[None])[0], start, differentiate, ftol=tolerance)
