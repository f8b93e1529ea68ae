"""Hosts in namespaces of their own, on a network that leads nowhere else.

The test's own thread moves into a new network namespace, which has the switch and the stand-in for S3. A host
has new namespaces for its network, processes, mounts and name. They have no names in the system, and end with
all their processes when the pipe from this process closes, however that happens.
"""

import ctypes
import io
import logging
import os
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

PATIENCE = 900
"""Seconds. Nothing waits for the clock, so only a test that fails takes this long."""
SWITCH = "10.77.0.1"
_CLONE_NEWNET = 0x40000000
_PATH = f"{Path(sys.executable).parent}:{os.environ.get('PATH', '')}:/usr/sbin:/sbin"
_INHERITED = ("HOME", "LANG", "LD_LIBRARY_PATH", "NUMBA_CACHE_DIR", "PYTHONPATH", "XDG_CACHE_HOME")
_VARIABLES = {
    "PATH": _PATH,
    # A request that a test holds back is to be waited for, and not sent again.
    "FSSPEC_S3": f'{{"config_kwargs": {{"read_timeout": {PATIENCE}, "connect_timeout": {PATIENCE}}}}}',
    "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "300s",
    "DASK_WEBER__NO_WORKERS_TIMEOUT": f"{PATIENCE}s",
}


def until(condition, *running):
    """The first true value of `condition`. The processes that are named must not end before that."""
    limit = time.monotonic() + PATIENCE
    while not (value := condition()):
        for process in running:
            assert process.poll() is None, f"{process.args} ended early:\n{process.output()}"
        assert time.monotonic() < limit, "\n".join(["Waited in vain.", *(own.output() for own in running)])
        time.sleep(0.1)
    return value


def ip(words):
    subprocess.run(["ip", *words.split()], check=True, env={"PATH": _PATH})


class Process(subprocess.Popen):
    """A command on a host, with both of its outputs in one file."""

    def __init__(self, command, log, variables):
        self._log = log
        with log.open("wb") as file:
            super().__init__(command, stdin=subprocess.DEVNULL, stdout=file, stderr=file, env=variables)

    def output(self):
        return self._log.read_text(errors="replace")

    def signal(self, number):
        [command] = psutil.Process(self.pid).children()  # Its parent is nsenter.
        command.send_signal(number)

    def ends(self, status=0):
        with suppress(subprocess.TimeoutExpired):
            self.wait(PATIENCE)
        assert self.returncode == status, self.output()
        return self.output()


class Host:
    """A machine with the interface eth0. Its `disk` is seen by no other."""

    def __init__(self, name, number, folder, variables):
        self.name, self.address, self.disk = name, f"10.77.0.{number}", folder / "disk"
        self.variables = variables | _VARIABLES | {"TMPDIR": str(self.disk)}
        self._folder, self._port, self._processes = folder, f"port{number}", []
        self.disk.mkdir(exist_ok=True)
        namespaces = ["--net", "--uts", "--pid", "--mount-proc", "--fork", "--kill-child"]
        # As the first process of its namespace, the shell adopts orphans, and its end is theirs.
        self._keeper = subprocess.Popen(
            ["unshare", *namespaces, "bash", "-c", "echo; cat; exit"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        assert self._keeper.stdout.readline()
        [self._first] = psutil.Process(self._keeper.pid).children()
        ip(f"link add name {self._port} type veth peer name eth0 netns {self._first.pid}")
        ip(f"link set dev {self._port} master switch up")
        (hosts := folder / "hosts").write_text("127.0.0.1 localhost\n10.77.0.2 login\n10.77.0.3 node\n")
        self.run(
            *("sh", "-ec", 'mount -t tmpfs disk "$1"; mount --bind "$2" /etc/hosts; hostname "$3"', "sh"),
            *(self.disk, hosts, name),
        )
        self.run("sh", "-ec", f"ip address add {self.address}/24 dev eth0; ip link set dev eth0 up")
        self.run("ip", "link", "set", "dev", "lo", "up")

    def start(self, *command, cwd=None, **variables):
        enter = ["nsenter", f"--target={self._first.pid}", "--net", "--uts", "--pid", "--mount"]
        words = [*enter, "env", f"--chdir={cwd or self.disk}", *map(str, command)]
        log = self._folder / f"{self.name}-{len(self._processes)}.log"
        self._processes.append(Process(words, log, self.variables | variables))
        return self._processes[-1]

    def run(self, *command, **settings):
        return self.start(*command, **settings).ends()

    @contextmanager
    def cut_off(self):
        """All packets are lost, and the host is told nothing."""
        ip(f"link set dev {self._port} nomaster")
        try:
            yield
        finally:
            ip(f"link set dev {self._port} master switch")

    def close(self):
        ip(f"link delete dev {self._port}")
        self._keeper.stdin.close()
        for process in (*self._processes, self._keeper):
            process.wait(PATIENCE)
        self._keeper.stdout.close()


class Storage:
    """moto's S3, which can hold a request back, as a slow network may."""

    def __init__(self):
        from moto.server import DomainDispatcherApplication, create_backend_app

        self._moto = DomainDispatcherApplication(create_backend_app)
        self._one_at_a_time = threading.Lock()
        self._holds = []

    def __call__(self, request, respond):
        from werkzeug.wsgi import get_input_stream

        body = get_input_stream(request).read()
        request |= {"wsgi.input": io.BytesIO(body), "CONTENT_LENGTH": str(len(body))}
        line = f"{request['REQUEST_METHOD']} {request['PATH_INFO']}?{request['QUERY_STRING']}"
        with self._one_at_a_time:
            hold = next((own for own in self._holds if not own.sender and own.pattern.match(line)), None)
            if hold and request["REMOTE_ADDR"] in hold.among:
                hold.sender = request["REMOTE_ADDR"]
            else:
                hold = None
        if hold:
            hold.released.wait()
        with self._one_at_a_time:
            answer = list(self._moto(request, respond))
        if hold:
            hold.served.set()
        return answer

    @contextmanager
    def holding(self, pattern, hosts):
        """Until the block ends, hold the hosts' first request that matches, as "METHOD /path?query"."""
        hold = SimpleNamespace(
            pattern=re.compile(pattern), among={host.address for host in hosts}, sender=None
        )
        hold.released, hold.served = threading.Event(), threading.Event()
        self._holds.append(hold)
        try:
            yield hold
        finally:
            self._holds.remove(hold)
            hold.released.set()

    def _objects(self):
        from moto.core import DEFAULT_ACCOUNT_ID
        from moto.s3.models import s3_backends

        return s3_backends[DEFAULT_ACCOUNT_ID]["aws"]

    def reset(self):
        self._objects().reset()
        self._objects().create_bucket("bucket", "us-east-1")

    def put(self, name, content):
        with self._one_at_a_time:
            self._objects().put_object("bucket", name, content)

    def files(self, folder):
        with self._one_at_a_time:
            keys = self._objects().get_bucket("bucket").keys
            names = [name for name in keys if name.startswith(f"{folder}/")]
            return {name.removeprefix(f"{folder}/"): keys[name].value for name in names}

    def take(self, folder):
        """The files of a folder, which is left empty."""
        files = self.files(folder)
        with self._one_at_a_time:
            for name in files:
                self._objects().delete_object("bucket", f"{folder}/{name}")
        return files


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--cluster"):
        items[:] = [item for item in items if item.path.parent != Path(__file__).parent]


@pytest.fixture(scope="package")
def network():
    if os.geteuid() != 0:
        pytest.fail("Only root can make namespaces and run SLURM.", pytrace=False)
    libc = ctypes.CDLL(None, use_errno=True)
    with Path("/proc/thread-self/ns/net").open("rb") as home:
        assert libc.unshare(_CLONE_NEWNET) == 0, os.strerror(ctypes.get_errno())
        try:
            ip("link add name switch type bridge")
            ip(f"address add {SWITCH}/24 dev switch")
            # Or the bridge would borrow the address of a port, and change it as hosts come and go.
            ip("link set dev switch address 02:00:00:00:00:01 up")
            yield
        finally:
            assert libc.setns(home.fileno(), _CLONE_NEWNET) == 0


@pytest.fixture(scope="package")
def storage(network):
    from werkzeug.serving import make_server

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    stand_in = Storage()
    stand_in.reset()
    server = make_server(SWITCH, 9000, stand_in, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    yield stand_in
    server.shutdown()
    server.server_close()


@pytest.fixture(scope="package")
def orders(storage):
    """Six Parquet files around four towns, large enough for the workers to read them."""
    rng, towns = np.random.default_rng(0), np.array([[0, 0], [0, 100], [100, 0], [100, 100]])
    for number in range(6):
        x, y = (towns[rng.integers(4, size=250_000)] + rng.normal(0, 3, (250_000, 2))).T
        file = io.BytesIO()
        pq.write_table(pa.table({"x": x, "y": y, "items": rng.integers(1, 9, len(x))}), file)
        storage.put(f"orders/part-{number}.parquet", file.getvalue())
    return SimpleNamespace(url="s3://bucket/orders", n_rows=1_500_000, towns=towns)


@pytest.fixture(scope="module")
def state():
    """A folder that all hosts see. Its path is short, since sockets lie in it."""
    folder = Path(tempfile.mkdtemp(prefix="weber-", dir="/tmp"))
    yield folder
    shutil.rmtree(folder)


@pytest.fixture(scope="module")
def new_host(network, state, s3_environment):
    inherited = {name: os.environ[name] for name in _INHERITED if name in os.environ}
    variables = s3_environment(f"http://{SWITCH}:9000", inherited)
    numbers = iter(range(2, 250))
    with ExitStack() as stack:

        def new(name):
            host = Host(name, next(numbers), state, variables)
            stack.callback(host.close)
            return host

        yield new


@pytest.fixture(scope="session", name="until")
def _until():
    return until
