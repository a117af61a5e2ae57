"""Who is connected, whose data is used, and how they all are. Used by the polling thread alone."""

import logging
from collections import Counter
from dataclasses import replace

from glowtrack.link.health import Health, NodeHealth, Recent, link_problems, node_health
from glowtrack.link.peer import Peer
from glowtrack.link.sessions import Session, Sessions
from glowtrack.rig.checks import imu_mounts
from glowtrack.rig.limits import MAX_CAMERAS
from glowtrack.rig.model import Camera, Rig

log = logging.getLogger("glowtrack")

CONSOLE_NS = 10_000_000_000  # how long a silent console's session is kept
FORGET_NS = 600_000_000_000  # and a silent node's
PATIENCE_NS = 3_000_000_000  # before a calibrated device that has not joined is logged
RIVAL_NS = 200_000_000  # two nodes of one name that overlap for less may be one node, before and after a restart
REPEAT_NS = 30_000_000_000  # a problem that comes and goes is logged no more often


class Roster:
    def __init__(self, sessions: Sessions, rig: Rig, now_ns: int) -> None:
        self.peers: dict[Session, Peer] = {}
        self.named: dict[str, Peer] = {}  # the peer that has the right to each name
        self.rig = rig
        self.calibrations: dict[str, Camera] = {}
        self.health = Health()  # replaced whole, as are the cameras, for other threads to read
        self.cameras: tuple[Camera, ...] = ()
        self._sessions = sessions
        self._started_ns = now_ns
        self._recent = Recent(now_ns)
        self._recents: dict[Peer, Recent] = {}
        self._logged_ns: dict[str, int] = {}

    def add(self, peer: Peer, now_ns: int) -> None:
        self.peers[peer.session], self._recents[peer] = peer, Recent(now_ns)

    def assign(self, now_ns: int) -> None:
        """Gives each name to the live node that has run the longest, which no restart of the host changes."""
        self.calibrations = {camera.name: camera for camera in self.rig.cameras}
        renamed = {camera.node: camera.name for camera in self.rig.cameras if camera.node}
        self.named = {}
        imu_names: set[str] = set()
        cameras = 0
        for peer in sorted(self.peers.values(), key=lambda peer: (peer.silent(now_ns), peer.born_ns)):
            silence_ns = now_ns - peer.session.heard_ns
            if peer.session.hello.console or peer.status is None:
                if silence_ns > CONSOLE_NS:
                    self._remove(peer)
                continue
            peer.name = peer.camera.name = renamed.get(peer.session.hello.name, peer.session.hello.name)
            holder = self.named.get(peer.name)
            if silence_ns > FORGET_NS or (holder is not None and peer.silent(now_ns)):
                self._remove(peer)
                continue
            if holder is None:
                self.named[peer.name], peer.rival = peer, ""
            elif min(holder.session.heard_ns, peer.session.heard_ns) > max(holder.joined_ns, peer.joined_ns) + RIVAL_NS:
                holder.rival, peer.rival = peer.session.address[0], holder.session.address[0]
            if holder is None and not peer.used:
                log.info("The node %s has joined from %s.", peer.name, peer.session.address[0])
            peer.used = holder is None
            cameras += peer.used and peer.session.hello.camera
            peer.camera.prepare(peer.status, self.calibrations.get(peer.name), peer.used and cameras <= MAX_CAMERAS)
            if peer.used and peer.session.hello.camera and cameras > MAX_CAMERAS:
                peer.camera.mismatch = f"It is not used: the limit is {MAX_CAMERAS} cameras. Switch others off."
            for imu in peer.imus:
                imu.used = peer.used and imu.name not in imu_names
                imu_names.update([imu.name] * imu.used)

    def report(self, now_ns: int) -> None:
        peers = [peer for peer in self.peers.values() if peer.status is not None and not peer.session.hello.console]
        refused = self._sessions.refused + Counter(overflowed=self._sessions.udp.overflowed())
        _, grown = self._recent.growth(now_ns, {**refused, "shed": self._sessions.shed_frames})
        overloaded = bool(grown["shed"] or grown["overflowed"])
        nodes = [node_health(peer, self._recents[peer], now_ns, overloaded) for peer in peers]
        posed = {name for name, camera in self.calibrations.items() if camera.calibrated}
        nodes = [replace(node, calibrated=node.name in posed) if node.width else node for node in nodes]
        absent = "It is in the calibration, but has not joined. Check its power, its network and its name."
        nodes += [NodeHealth(name, "missing", (absent,)) for name in self.calibrations if name not in self.named]
        problems = link_problems(grown, self._sessions.refused_from)
        patient = now_ns - self._started_ns < PATIENCE_NS
        heard = {imu.name for peer in peers for imu in peer.imus}
        for name in [imu.name for imu in imu_mounts(self.rig) if imu.name not in heard and not patient]:
            problems.append(f"No node has the IMU {name}, which the rig names. Check its node, and its name there.")
        nodes.sort(key=lambda node: node.name)
        self.health = Health(tuple(nodes), tuple(problems), self._sessions.shed_frames, dict(refused))
        self._note_cameras(now_ns)
        worth_saying = [node for node in nodes if not (patient and node.state == "missing")]
        self._log(problems + [f"{node.name}: {problem}" for node in worth_saying for problem in node.problems], now_ns)

    def _note_cameras(self, now_ns: int) -> None:
        known = {(camera.name, camera.width, camera.height, camera.mode): camera for camera in self.cameras}
        self.cameras = tuple(
            known.get((name, status.width, status.height, status.mode))
            or Camera(
                name,
                status.width,
                status.height,
                line_time_s=round(status.line_time_s, 11),
                mode=status.mode,
                node=None if name == peer.session.hello.name else peer.session.hello.name,
            )
            for name, peer in sorted(self.named.items())
            if (status := peer.status) is not None and status.width and not peer.silent(now_ns)
        )

    def _log(self, problems: list[str], now_ns: int) -> None:
        self._logged_ns = {text: t_ns for text, t_ns in self._logged_ns.items() if now_ns - t_ns < REPEAT_NS}
        for problem in problems:
            if problem not in self._logged_ns:
                log.warning("%s", problem)
            self._logged_ns[problem] = now_ns

    def _remove(self, peer: Peer) -> None:
        peer.camera.prepare(None, None, used=False)
        peer.calls.abandon()
        self._sessions.end(peer.session)
        del self.peers[peer.session], self._recents[peer]
