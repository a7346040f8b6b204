"""Counting the bytes that a cluster's workers move, by network and through scratch alike."""

from collections import Counter
from contextlib import contextmanager


@contextmanager
def counted(client, scratch):
    """Gives a dict, which at the block's end holds a `Counter` for each worker and for "client".

    Its keys are ``network`` for what came from other workers, ``read`` and ``written`` for
    scratch, and ``tasks``. What workers sent to the client is the client's ``network``.
    Workers in the client's own process have their use of scratch counted as the client's.
    """

    def start(dask_worker=None):
        from fsspec.implementations.local import LocalFileOpener

        def counting(method, kind):
            def call(file, *arguments):
                outcome = getattr(file.f, method)(*arguments)
                if file.path.startswith(str(scratch)):
                    counts[kind] += outcome if isinstance(outcome, int) else len(outcome)
                return outcome

            return call

        counts = LocalFileOpener.counts = Counter()
        LocalFileOpener.originals = vars(LocalFileOpener).copy()
        for method, kind in ("read", "read"), ("readinto", "read"), ("write", "written"):
            setattr(LocalFileOpener, method, counting(method, kind))
        if dask_worker:
            dask_worker.transfer_outgoing_log.clear()
            dask_worker.executed_before = dask_worker.state.executed_count

    def stop(dask_worker=None):
        from fsspec.implementations.local import LocalFileOpener

        counts, originals, sent = LocalFileOpener.counts, LocalFileOpener.originals, Counter()
        for name in "read", "readinto", "write", "counts", "originals":
            delattr(LocalFileOpener, name)
            if name in originals:
                setattr(LocalFileOpener, name, originals[name])
        if dask_worker:
            counts["tasks"] = dask_worker.state.executed_count - dask_worker.executed_before
            for transfer in dask_worker.transfer_outgoing_log:
                sent[transfer["who"]] += transfer["total"]
        return counts, sent

    def unbounded_log(dask_worker):
        dask_worker.transfer_outgoing_log = type(dask_worker.transfer_outgoing_log)()

    found = {}
    client.run(unbounded_log)
    client.run(start)
    start()
    try:
        yield found
    finally:
        found["client"], theirs = stop()[0], client.run(stop)
    found |= {address: counts for address, (counts, _) in theirs.items()}
    for _, sent in theirs.values():
        for receiver, count in sent.items():
            found.get(receiver, found["client"])["network"] += count
