"""The guest, as the host sees it: software emulation, no network, and a throwaway disk."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

# The guest's clock counts instructions, so a busy host can stretch any of its seconds a long way.
BOOT_WITHIN_S = 1200
JOB_WITHIN_S = 3600


class Guest:
    """Boots what `build-guest` left in `home`. The guest has `share` as /lab."""

    def __init__(self, home: Path, share: Path) -> None:
        self.share, self.console = share, home / "console.log"
        shutil.copy(Path(__file__).with_name("agent"), share)
        usr = home / "qemu/usr"
        libraries = [usr / "lib/x86_64-linux-gnu", usr / "lib", usr / "../lib/x86_64-linux-gnu"]
        env = os.environ | {
            "LD_LIBRARY_PATH": ":".join(map(str, libraries)),
            "QEMU_MODULE_DIR": str(libraries[0] / "qemu"),
        }
        kernel_flags = "console=ttyS0 quiet mitigations=off cryptomgr.notests net.ifnames=0"
        command = [
            *("setpriv", "--pdeathsig", "KILL", usr / "bin/qemu-system-x86_64"),
            *("-L", usr / "share/qemu", "-L", usr / "share/seabios"),
            *("-accel", "tcg", "-machine", "pc", "-cpu", "Westmere", "-smp", "1", "-m", "1536"),
            # One instruction takes one nanosecond of the guest's time. To itself it is a 1 GHz
            # board however slowly it is emulated, so its timers and watchdogs hold.
            *("-icount", "shift=0,sleep=on", "-rtc", "clock=vm"),
            *("-nodefaults", "-nic", "none", "-display", "none", "-serial", f"file:{self.console}"),
            *("-kernel", home / "vmlinuz", "-initrd", home / "initrd", "-append", kernel_flags),
            *("-drive", f"file={home / 'root.img'},format=raw,if=virtio,snapshot=on"),
            *("-virtfs", f"local,path={share},mount_tag=share,security_model=none"),
            *("-device", "virtio-rng-pci"),
        ]
        self.qemu = subprocess.Popen(list(map(str, command)), env=env, stdin=subprocess.DEVNULL)

    def __enter__(self) -> "Guest":
        self._await((self.share / "ready").exists, BOOT_WITHIN_S)
        return self

    def __exit__(self, *_: object) -> None:
        self.qemu.kill()
        self.qemu.wait()

    def run(self, script: str) -> int:
        """Runs a bash script as root, shows its output as it comes, and returns its status."""
        output, status = self.share / "job.out", self.share / "job.status"
        status.unlink(missing_ok=True)
        output.write_bytes(b"")
        (self.share / "job.draft").write_text(script)
        (self.share / "job.draft").rename(self.share / "job.sh")
        with output.open("rb") as growing:

            def has_ended() -> bool:
                ended = status.exists()
                sys.stdout.buffer.write(growing.read())
                sys.stdout.flush()
                return ended

            self._await(has_ended, JOB_WITHIN_S)
        return int(status.read_text())

    def reboot(self) -> None:
        (self.share / "ready").unlink()
        self.run("systemd-run --quiet --on-active=1 --timer-property=AccuracySec=1ms reboot")
        self._await((self.share / "ready").exists, BOOT_WITHIN_S)

    def _await(self, holds: Callable[[], bool], within_s: float) -> None:
        deadline = time.monotonic() + within_s
        while not holds():
            if self.qemu.poll() is not None or time.monotonic() > deadline:
                raise TimeoutError(f"the guest has stopped answering; see {self.console}")
            time.sleep(0.2)
