"""The count of a forecaster's fits."""

from fqrc._progress import Progress, ProgressCount


class ProgressBar(ProgressCount):
    def __init__(self, total: int, shown: bool) -> None:
        super().__init__(Progress(shown), total, "fits")
