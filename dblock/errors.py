"""The errors and warnings that users see. Each message names the cause and the cure."""


class DblockError(Exception):
    """The base of every error that dblock raises on purpose."""


class InputError(DblockError, ValueError):
    """A graph, a file or an option that dblock cannot use. The command exits with 2."""


class StoreError(InputError):
    """A store that is missing, unfinished, damaged or from a later dblock."""


class BudgetError(InputError):
    """A job that does not fit in the memory budget or on the scratch disk."""


class ClusterError(InputError):
    """A dask cluster that does not answer, or whose workers cannot run the job."""


class DblockWarning(UserWarning):
    """The base of every warning from dblock."""


class ConvergenceWarning(DblockWarning):
    """A solver stopped at its limit before it reached its tolerance."""
