"""The gate's state machine, under random orders of all that can happen to it."""

import math
import random
from collections import deque

import pytest

from imcp_ros.ros.flags import FLAGS
from imcp_ros.ros.gate.rules import LONGEST_SILENCE, LONGEST_WAIT, ZERO, Rules

TIMEOUT = 0.5


class World:
    """A monitor, a controller and a base around the rules. It checks each output."""

    def __init__(self, seed, flags, may_confirm):
        self.random, self.now = random.Random(seed), 100.0
        self.flags, self.may_confirm = flags, may_confirm
        self.timeout = self.random.choice([0.0, TIMEOUT])
        self.rules = Rules(self.timeout, latched=False)
        self.values = {"waiting": True, "confirmed": False, "fault": None}
        self.on_the_way = {name: deque() for name in flags}
        self.heard, self.heard_at = {}, -math.inf
        self.unreleased = False
        """Whether any gate has heard of a confirmed fault since the last release."""
        self.newest, self.commanded_at, self.base = None, -math.inf, ZERO
        self.passed = self.held = 0
        self.restart()

    def publish(self, **values):
        """As the monitor does: `fault` is a heartbeat, and the others come on a change."""
        for name in self.flags:
            if name == "fault" or values[name] != self.values[name]:
                self.on_the_way[name].append(values[name])
        self.values = values

    def monitor(self):
        confirmed = self.may_confirm and self.random.random() < 0.1
        stale = "confirmed" in self.flags and self.random.random() < 0.1
        self.publish(
            waiting=self.random.random() < 0.1, confirmed=confirmed, fault=confirmed or stale
        )

    def deliver(self, names=None):
        """Each topic keeps its order, but one may overtake another."""
        for name in names or self.random.sample(self.flags, 1):
            while self.on_the_way[name]:
                self.heard[name] = value = self.on_the_way[name].popleft()
                self.rules.flag(name, value, self.now)
                self.heard_at = self.now if name == "fault" else self.heard_at
                self.unreleased |= value and name == ("confirmed" if self.flags[1:] else "fault")

    def command(self):
        speed = self.random.choice([0.5, 0.5, 0.5, 0.5, math.nan, math.inf])
        sent = self.now - self.random.choice([0.0, 0.0, 0.0, 1.0])
        self.newest = self.random.randbytes(8), speed, sent
        self.rules.command(self.newest[0], [0.0, speed], sent)

    def wait(self):
        self.now += self.random.choice([0.01, 0.01, 0.1, 0.1, 1.0, 3.0])

    def release(self):
        if self.rules.release(self.now):
            self.unreleased = False

    def restart(self):
        """Only the latch is kept, and the last value of each flag comes again."""
        self.rules = Rules(self.timeout, self.rules.latched)
        self.rules.discover(self.flags, self.now)
        self.heard, self.heard_at, self.newest = {}, -math.inf, None
        for name in self.flags:
            self.on_the_way[name] = deque({self.values[name]} - {None})

    def output(self):
        newest, self.newest = self.newest, None
        message = self.rules.output(self.now, repeat=self.random.random() < 0.5)
        self.base = self.base if message is None else message
        self.commanded_at = self.now if newest else self.commanded_at
        if message:
            assert message == newest[0] and math.isfinite(newest[1])
            assert self.now - newest[2] <= LONGEST_WAIT
            self.passed += 1
        elif newest:
            assert self.base == ZERO, "a refused command leaves no older one in force"
        blind = self.now - self.heard_at > LONGEST_SILENCE or self.heard["fault"]
        blind |= self.heard.get("waiting", "waiting" in self.flags)
        silent = self.timeout and self.now - self.commanded_at > self.timeout
        if self.unreleased or blind or silent:
            assert self.base == ZERO
        self.held += bool(newest and self.unreleased)

    def run(self):
        events = {
            self.monitor: 6,
            self.deliver: 12,
            self.command: 10,
            self.output: 12,
            self.wait: 4,
            self.release: 1,
            self.restart: 0.5,
        }
        for event in self.random.choices(list(events), list(events.values()), k=400):
            event()

    def drives_once_all_is_well(self):
        self.publish(waiting=False, confirmed=False, fault=False)
        self.deliver(self.flags)
        self.rules.command(b"go", [0.5], self.now)
        return self.rules.output(self.now, repeat=True) == b"go"


@pytest.mark.parametrize("flags", [FLAGS, ("fault",)], ids=["monitor", "plain publisher"])
def test_nothing_moves_between_a_fault_and_its_release_and_a_release_always_helps(flags):
    worlds = [World(seed, flags, may_confirm=True) for seed in range(300)]
    for world in worlds:
        world.run()
        if not world.drives_once_all_is_well():
            assert world.rules.release(world.now) and world.drives_once_all_is_well()
    assert min(sum(w.passed for w in worlds), sum(w.held for w in worlds)) > 1000


def test_a_healthy_robot_never_needs_a_release():
    for seed in range(300):
        world = World(seed, FLAGS, may_confirm=False)
        world.run()
        assert world.drives_once_all_is_well(), seed


@pytest.mark.parametrize(("found_after", "latched"), [(0.1, False), (LONGEST_SILENCE, True)])
def test_a_flag_that_comes_before_discovery_is_latched_unless_discovery_follows(
    found_after, latched
):
    rules = Rules(0.0, latched=False)
    rules.flag("fault", True, 0.0)
    assert rules.latched
    rules.discover(FLAGS, found_after)
    assert rules.latched is latched


@pytest.mark.parametrize(("offered", "shut"), [(FLAGS, "waiting"), (("fault",), "")])
def test_a_clear_flag_that_comes_before_discovery_opens_nothing(offered, shut):
    rules = Rules(0.0, latched=False)
    rules.flag("fault", False, 0.0)
    assert rules.shut(0.0) == "waiting"
    rules.discover(offered, 0.1)
    assert rules.shut(0.1) == shut


def test_a_release_behind_the_back_of_a_frozen_monitor_is_undone_by_its_next_flag():
    rules = Rules(0.0, latched=False)
    rules.discover(FLAGS, 0.0)
    rules.flag("fault", False, 0.0)
    rules.flag("confirmed", True, 0.5)
    assert not rules.release(0.5), "though `fault` has not followed yet"
    assert rules.release(10.0)
    rules.flag("fault", True, 11.0)
    assert rules.shut(11.0) == "fault"
