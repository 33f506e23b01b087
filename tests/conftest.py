import importlib
import os
import signal

import pytest

# Test problems are small, and parallel workers would fight over the cores. This must
# come before NumPy is imported.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Two devices, to test arrays that are sharded or on another one.
os.environ.setdefault("XLA_FLAGS", "--xla_force_host_platform_device_count=2")
# With one thread for host tasks, dpnp 0.20 can deadlock on Intel's CPU runtime.
os.environ.setdefault("SYCL_QUEUE_THREAD_POOL_SIZE", "64")

from tests.support import libraries


def pytest_addoption(parser):
    parser.addoption(
        "--backend",
        help="run on these backends alone, and fail if one cannot run; "
        f"comma-separated, from {', '.join(libraries.NAMES)}",
    )
    parser.addoption(
        "--require", default="", help="optional modules whose tests must not skip"
    )
    parser.addoption("--slow", action="store_true", help="run the slow tests too")
    parser.addoption(
        "--all-seeds", action="store_true", help="--slow, and the seeded sweeps in full"
    )


def pytest_runtest_setup(item):
    is_wanted = item.config.getoption("--slow") or item.config.getoption("--all-seeds")
    if item.get_closest_marker("slow") and not is_wanted:
        pytest.skip("needs --slow")


@pytest.fixture
def seeds(request):
    """seeds(few, all) is a quick part of a sweep, unless --all-seeds is given."""
    is_full = request.config.getoption("--all-seeds")
    return lambda few, many: range(many if is_full else few)


def pytest_configure(config):
    for module in filter(None, config.getoption("--require").split(",")):
        importlib.import_module(module)
    for name in _named(config):
        if name not in libraries.NAMES:
            raise pytest.UsageError(f"unknown backend {name!r}")
        if isinstance(reason := libraries.load(name), str):
            pytest.exit(reason, returncode=1)


def pytest_generate_tests(metafunc):
    """`lib` is each backend in turn, and `cupy_lib` each of them that is CuPy."""
    for fixture, prefix in ("lib", ""), ("cupy_lib", "cupy"):
        if fixture in metafunc.fixturenames:
            names = _named(metafunc.config) or _available()
            names = [name for name in names if name.startswith(prefix)]
            metafunc.parametrize(fixture, [*map(libraries.load, names)], ids=names)


def _available():
    names = (name for name in libraries.NAMES if name != libraries.STAND_IN)
    return [name for name in names if not isinstance(libraries.load(name), str)]


def _named(config):
    return [name for name in (config.getoption("--backend") or "").split(",") if name]


@pytest.fixture(autouse=True, scope="session")
def ctrl_c_interrupts():
    """A shell starts a background job with Ctrl-C ignored, but some tests send one."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
