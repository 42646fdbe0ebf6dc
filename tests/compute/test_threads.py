"""No result depends on how many threads the machine has."""

import os
import subprocess
import sys

FIRST_KERNEL = """
from star.compute.threads import one_thread

with one_thread():
    with one_thread():
        import numba

        @numba.guvectorize("void(int64, int64[:])", "()->()", target="parallel")
        def threads(x, out):
            out[0] = x

        print(numba.get_num_threads())
    print(numba.get_num_threads())
print(numba.get_num_threads())
"""


def test_a_parallel_kernel_has_one_thread_also_in_the_task_that_first_loads_it():
    environment = os.environ | {"NUMBA_NUM_THREADS": "3"}
    output = subprocess.check_output([sys.executable, "-c", FIRST_KERNEL], env=environment)
    assert output.split() == [b"1", b"1", b"3"]
