"""The bar that shows a job while it is waited for."""

from typing import NoReturn

from tqdm.auto import tqdm

from ._types import Json


class Bar:
    """A progress bar. It is created by the first `show`, so a quick job never displays one."""

    def __init__(self, is_shown: bool) -> None:
        self._is_shown = is_shown
        self._bar: tqdm[NoReturn] | None = None

    def show(self, job: Json) -> None:
        if not self._is_shown:
            return
        if self._bar is None:
            self._bar = tqdm(leave=False, miniters=0)
        bar, progress = self._bar, job["progress"] or {}
        # A single fit does not know how many iterations it will take.
        if (progress.get("runs") or 1) > 1:
            bar.total, bar.unit, done = progress["runs"], "run", progress["runs_finished"]
        else:
            done = progress.get("iteration") or 0
        if (read := progress.get("read")) is not None:
            bar.set_description(f"reading, {read:.0%}")
            return
        bar.set_description(progress.get("stage") or job["status"], refresh=False)
        if (error := progress.get("relative_error")) is not None:
            bar.set_postfix_str(f"error {error:.5g}", refresh=False)
        bar.update(done - bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
