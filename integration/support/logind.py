#!/usr/bin/python3
"""Plays logind on the bus at DBUS_SYSTEM_BUS_ADDRESS, with the sessions `mine` and `other`.

Its method Play sends a signal. The file `inhibited` exists while a delay inhibitor is held.
"""

import os
from pathlib import Path

import dbus
import dbus.service
from dbus.mainloop.glib import DBusGMainLoop
from gi.repository import GLib

NAME = "org.freedesktop.login1"
ROOT = "/org/freedesktop/login1"


class Session(dbus.service.Object):
    def __init__(self, bus: dbus.Bus, name: str, user: int) -> None:
        super().__init__(bus, f"{ROOT}/session/{name}")
        self.user = user

    @dbus.service.method(dbus.PROPERTIES_IFACE, "ss", "v")
    def Get(self, interface: str, name: str) -> dbus.Struct:
        return dbus.Struct((dbus.UInt32(self.user), dbus.ObjectPath(f"{ROOT}/user/self")))

    @dbus.service.signal(f"{NAME}.Session")
    def Lock(self) -> None:
        pass

    @dbus.service.signal(dbus.PROPERTIES_IFACE, "sa{sv}as")
    def PropertiesChanged(self, interface: str, changed: dict[str, bool], lost: list[str]) -> None:
        pass


class Manager(dbus.service.Object):
    def __init__(self, bus: dbus.Bus) -> None:
        super().__init__(bus, ROOT)
        self.sessions = {
            "mine": Session(bus, "mine", os.getuid()),
            "other": Session(bus, "other", os.getuid() + 1),
        }

    @dbus.service.method(f"{NAME}.Manager", "ssss", "h")
    def Inhibit(self, what: str, who: str, why: str, mode: str) -> dbus.types.UnixFd:
        assert (what, mode) == ("sleep", "delay")
        ours, theirs = os.pipe()
        GLib.io_add_watch(ours, GLib.IO_HUP, lambda *_: Path("inhibited").unlink())
        lent = dbus.types.UnixFd(theirs)
        os.close(theirs)
        Path("inhibited").touch()
        return lent

    @dbus.service.signal(f"{NAME}.Manager", "b")
    def PrepareForSleep(self, starts: bool) -> None:
        pass

    @dbus.service.method(f"{NAME}.Manager", "ss")
    def Play(self, event: str, session: str) -> None:
        if event in ("sleep", "wake"):
            self.PrepareForSleep(event == "sleep")
        elif event == "lock":
            self.sessions[session].Lock()
        else:
            changed = {"IdleHint": True, "LockedHint": event == "locked"}
            self.sessions[session].PropertiesChanged(f"{NAME}.Session", changed, [])


def main() -> None:
    DBusGMainLoop(set_as_default=True)
    bus = dbus.bus.BusConnection(os.environ["DBUS_SYSTEM_BUS_ADDRESS"])
    Manager(bus)
    bus.request_name(NAME)
    print("ready", flush=True)
    GLib.MainLoop().run()


if __name__ == "__main__":
    main()
