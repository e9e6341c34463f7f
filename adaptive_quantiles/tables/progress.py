"""The progress bar of `quantiles()` and `sketches()`."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(
    is_shown: bool, count_rows: Callable[[], int | None]
) -> Iterator[Callable[[int], object]]:
    """Provide a function that advances the bar by a number of rows. On exit, close the bar.

    `count_rows` gives the bar's total, or None. It is called only if the bar is shown.
    """
    if not is_shown:
        yield lambda rows: None
        return
    try:
        with warnings.catch_warnings():  # in a notebook without ipywidgets, a text bar will do
            warnings.filterwarnings("ignore", "IProgress not found")
            from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError(
            f"progress=True needs tqdm ({error}); install it, or install adaptive-quantiles with "
            'the `tables` extra, as in: pip install ".[tables]"'
        ) from error
    with tqdm(desc="Sketching", total=count_rows(), unit=" rows", unit_scale=True) as bar:
        yield bar.update
