"""Which Ray to run on: the caller's own, a cluster's, or one started for the job."""

import sys
from contextlib import ExitStack

from indexcast.hpc.machine import usable_cores
from indexcast.hpc.pools import Pool


def open_ray_pool(workers: int | None, address: str | None) -> Pool:
    """Ray is imported only here, since most jobs never need it."""
    from indexcast.hpc.embedded import embedded_ray
    from indexcast.hpc.remote import check_joined, joined_ray

    with ExitStack() as connection:
        if "ray" in sys.modules and sys.modules["ray"].is_initialized():
            check_joined(address)
        elif address is None or address == "local":
            connection.enter_context(embedded_ray(workers or usable_cores()))
        else:
            connection.enter_context(joined_ray(address))
        from indexcast.hpc.ray_pool import RayPool

        pool = RayPool(workers)
        pool.connection = connection.pop_all()
        return pool
