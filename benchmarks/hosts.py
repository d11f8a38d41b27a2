"""Two hosts on this machine: new network namespaces, joined only to each other. Needs root."""

from __future__ import annotations

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

ADDRESSES = ("10.77.0.1", "10.77.0.2")


def ip(*words: str) -> None:
    subprocess.run(["ip", *words], check=True)


def on(host: str, *command: object) -> list[str]:
    """Python with these arguments on that host, with a name and a shared memory of its own."""
    apart = 'mount -t tmpfs none /dev/shm && hostname "$0" && exec "$@"'
    prefix = ["ip", "netns", "exec", host, "unshare", "--uts", "--mount", "sh", "-c", apart, host]
    peers = f"ROS_STATIC_PEERS={';'.join(ADDRESSES)}"
    return [*prefix, "env", peers, sys.executable, *map(str, command)]


@contextmanager
def two_hosts() -> Iterator[list[str]]:
    """Their names. Each one's end of the link is called `wire`."""
    hosts = [f"pcmpc{os.getpid()}{letter}" for letter in "ab"]
    with ExitStack() as stack:
        for host in hosts:
            ip("netns", "add", host)
            stack.callback(ip, "netns", "delete", host)
        peer = ("peer", "name", "wire", "netns", hosts[1])
        ip("-n", hosts[0], "link", "add", "wire", "type", "veth", *peer)
        for address, host in zip(ADDRESSES, hosts, strict=True):
            ip("-n", host, "address", "add", f"{address}/24", "dev", "wire")
            for link in ("lo", "wire"):
                ip("-n", host, "link", "set", link, "up")
        time.sleep(2)  # DDS ignores for good a link that is not yet running when it starts
        yield hosts


def lose_packets(host: str, percent: int) -> None:
    """Drops this share of what reaches the host. Needs nftables."""
    rule = f"iif wire numgen random mod 100 < {percent} drop"
    rules = f"table ip lossy {{ chain in {{ type filter hook input priority 0; {rule}; }}; }}"
    ip("netns", "exec", host, "nft", rules)
