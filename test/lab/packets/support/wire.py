"""Builds and reads packets with scapy, and plays them into network namespaces. One JSON request a line."""
import ctypes
import json
import os
import socket
import sys

from scapy.layers import inet, inet6
from scapy.packet import Packet, Raw

CLONE_NEWNET = 0x40000000
SO_RCVBUFFORCE, SOL_PACKET, PACKET_VNET_HDR, PACKET_IGNORE_OUTGOING = 33, 263, 15, 23
ETH_P_ALL, ETH_P_EXPERIMENTAL = 3, 0x88B5
# More than the devices that a packet and its answer cross, and than the turns that a reassembled datagram takes.
LONGEST_PATH, MOST_TURNS = 16, 1000
# Always the same, because an LRU map lets no CPU displace what another has just added.
CPU = ctypes.CDLL(None).sched_getcpu()
ports = {}


def value(item):
    if isinstance(item, list):
        return [value(each) for each in item]
    if not isinstance(item, dict):
        return item
    if "hex" in item:
        return bytes.fromhex(item["hex"])
    layer = getattr(inet, item["name"], None) or getattr(inet6, item["name"])
    return layer(**{name: value(field) for name, field in item["fields"].items()})


def build(layers):
    stack = Raw()
    for layer in reversed(value(layers)):
        stack = (layer if isinstance(layer, Packet) else Raw(layer)) / stack
    return bytes(stack).hex()


def dissect(packet):
    data = bytes.fromhex(packet)
    return (inet6.IPv6 if data[0] >> 4 == 6 else inet.IP)(data)


def show(packet):
    return dissect(packet).show(dump=True)


def read(packet):
    def plain(fields):
        return {name: field for name, field in fields.items() if isinstance(field, (int, str))}

    return [{"name": type(layer).__name__, "fields": plain(layer.fields)} for layer in dissect(packet).iterpayloads()]


def packet_socket(device, protocol):
    opened = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
    opened.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 26)
    opened.setsockopt(SOL_PACKET, PACKET_IGNORE_OUTGOING, 1)
    opened.bind((device, protocol))
    return opened


def attach(name, namespace, device):
    with open(f"/run/netns/{namespace}") as target:
        if ctypes.CDLL(None).setns(target.fileno(), CLONE_NEWNET):
            raise OSError(f"cannot enter {namespace}")
    sender = packet_socket(device, 0)
    sender.setsockopt(SOL_PACKET, PACKET_VNET_HDR, 1)
    ports[name] = sender, packet_socket(device, ETH_P_ALL), packet_socket("lo", ETH_P_EXPERIMENTAL)


def settle(loop, steps):
    """A veth hands packets to this CPU's queue. Each frame that gets through it has pushed all others one device on."""
    for _ in range(steps):
        loop.send(bytes(12) + ETH_P_EXPERIMENTAL.to_bytes(2, "big"))
        loop.recv(64)


def play(frames):
    """Returns once the kernel has done all that the frames cause. Each starts with a virtio-net header."""
    cpus = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {CPU})
    for name, frame in frames:
        sender, _, loop = ports[name]
        sender.send(bytes.fromhex(frame))
        settle(loop, LONGEST_PATH // 4)
    settle(loop, min(LONGEST_PATH * len(frames), MOST_TURNS))
    os.sched_setaffinity(0, cpus)


def collect(name):
    frames = []
    try:
        while True:
            frames.append(ports[name][1].recv(1 << 17, socket.MSG_DONTWAIT).hex())
    except BlockingIOError:
        return frames


REQUESTS = {request.__name__: request for request in (build, show, read, attach, play, collect)}
for line in sys.stdin:
    request, *arguments = json.loads(line)
    print(json.dumps(REQUESTS[request](*arguments)), flush=True)
