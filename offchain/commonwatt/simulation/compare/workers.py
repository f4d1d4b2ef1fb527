"""Where a comparison's cases run: in this process, on the local cores, or on a Dask cluster."""

import asyncio
import multiprocessing
import os
import signal
from collections.abc import Iterator, Sequence
from dataclasses import replace

from commonwatt.inputs.community import Community
from commonwatt.model.errors import ServiceError
from commonwatt.reports.comparison_figures import Case
from commonwatt.simulation.compare.cases import CaseSettings, run_case

Finished = Iterator[tuple[int, Case | None]]
"""Each job's place and result, as it finishes."""

_CONNECT_SECONDS = 10


def in_this_process(community: Community, jobs: Sequence[CaseSettings]) -> Finished:
    return enumerate(run_case(community, job) for job in jobs)


def on_local_cores(community: Community, jobs: Sequence[CaseSettings]) -> Finished:
    from concurrent.futures import ProcessPoolExecutor, as_completed
    from concurrent.futures.process import BrokenProcessPool

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if (workers := min(cores or 1, len(jobs))) == 1:
        yield from in_this_process(community, jobs)
        return
    others = set(multiprocessing.active_children())
    # Ctrl-C is for this process to answer, by ending its workers below.
    pool = ProcessPoolExecutor(
        workers,
        multiprocessing.get_context("spawn"),
        signal.signal,
        (signal.SIGINT, signal.SIG_IGN),
    )
    try:
        places = {pool.submit(run_case, community, job): at for at, job in enumerate(jobs)}
        for future in as_completed(places):
            yield places[future], future.result()
    except BrokenProcessPool:
        raise ServiceError(
            "a case's process died, most likely for lack of memory: "
            "shorten the range with --from and --to"
        ) from None
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        pool.shutdown(cancel_futures=True)


def on_cluster(address: str, community: Community, jobs: Sequence[CaseSettings]) -> Finished:
    from concurrent.futures import CancelledError

    from distributed import Client, KilledWorker, as_completed

    try:
        asyncio.run(_knock(address))
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ServiceError(
            f"--scheduler {address}: no Dask scheduler answers ({error}): "
            "start one with `dask scheduler`, and give its address as tcp://HOST:PORT"
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
            # Workers have other working folders, and open the feeder and the weather themselves.
            [sent] = client.scatter(
                [replace(community, path=community.path.absolute())], hash=False
            )
            futures = [client.submit(run_case, sent, job, pure=False) for job in jobs]
            for future in as_completed(futures, loop=client.loop):
                yield futures.index(future), future.result()
        except TimeoutError:
            raise ServiceError(
                f"--scheduler {address}: it has no workers: start some with `dask worker {address}`"
            ) from None
        except (KilledWorker, CancelledError, ConnectionError):
            raise ServiceError(
                f"--scheduler {address}: the cluster lost a case: see its workers' logs, and check "
                "that they have this version of commonwatt and enough memory"
            ) from None


async def _knock(address: str) -> None:
    """A client that fails to connect hangs at exit and prints a traceback, so try first."""
    from distributed import Security, connect

    secured = Security().get_connection_args("client")
    await (await connect(address, timeout=_CONNECT_SECONDS, **secured)).close()
