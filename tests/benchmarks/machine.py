"""Names this machine, and measures the two rates of a core that set a workload's floor."""

import platform
import re
import socket
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from case import HERE, Failure

SAMPLES = 5
CHUNK_BYTES, CHUNKS = 256 * 1024, 2000


def processor() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.machine()


def multiply_rates() -> list[float]:
    """64-bit multiply-adds for a second of CPU time."""
    with tempfile.TemporaryDirectory(prefix="tetrad-bench-") as folder:
        program = f"{folder}/multiply"
        try:
            build = ["cc", "-O3", "-march=native", str(HERE / "multiply.c"), "-o", program]
            subprocess.run(build, check=True)
            return [float(subprocess.check_output(program)) for _ in range(SAMPLES)]
        except (OSError, subprocess.CalledProcessError) as error:
            raise Failure(f"multiply.c did not run, so give --multiply-rate: {error}") from None


def tcp_rates() -> list[float]:
    """Bytes through loopback TCP for a second of CPU time, which counts both ends."""
    return [tcp_rate() for _ in range(SAMPLES)]


def tcp_rate() -> float:
    def send(address: tuple[str, int]) -> None:
        chunk = b"\x55" * CHUNK_BYTES
        with socket.create_connection(address) as sender:
            for _ in range(CHUNKS):
                sender.sendall(chunk)

    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as pool:
        listener.settimeout(10)
        sending = pool.submit(send, listener.getsockname())
        with listener.accept()[0] as receiver:
            buffer, received, start = bytearray(CHUNK_BYTES), 0, time.process_time()
            while count := receiver.recv_into(buffer):
                received += count
            seconds = time.process_time() - start
        sending.result()
    return received / seconds
