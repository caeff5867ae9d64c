"""Makes a Python on Linux lack what Windows lacks, and refuse what it refuses. Put this folder on PYTHONPATH.

macOS lacks a part of the same: /proc, and the call that tells a process's cores.
"""

import builtins
import errno
import fcntl
import io
import os
import signal
import stat
import subprocess
import sys
import warnings

import platformdirs  # noqa: F401, as pint needs it, and it has a module of its own for Windows

MODULES = ("fcntl", "grp", "pwd", "pty", "resource", "termios", "mpi4py")
SIGNALS = ("SIGALRM", "SIGCHLD", "SIGCONT", "SIGHUP", "SIGKILL", "SIGPIPE", "SIGSTOP", "SIGUSR1", "SIGUSR2")
SIGNAL_FUNCTIONS = ("alarm", "pthread_kill", "pthread_sigmask", "setitimer")
OS_NAMES = ("O_DIRECTORY", "fork", "geteuid", "getsid", "getuid", "killpg", "sched_getaffinity", "setsid")

real_fsync = os.fsync
real_open = io.open


def sharing_violation(path):
    error = PermissionError(errno.EACCES, "The file is being used by another process", path)
    error.winerror = 32
    return error


def is_open_here(path):
    """Whether this process has the file open, or any file within the folder."""
    full_path = os.path.realpath(os.fsdecode(path))
    for entry in os.scandir("/proc/self/fd"):
        target = os.path.realpath(entry.path)
        if target == full_path or target.startswith(full_path + os.sep):
            return True
    return False


def refuse(event, arguments):
    if event == "open" and str(arguments[0]).startswith(("/proc/", "/sys/", "/dev/tty")):
        raise FileNotFoundError(errno.ENOENT, "No such file or directory", arguments[0])
    if event == "os.remove" and is_open_here(arguments[0]):
        raise sharing_violation(arguments[0])
    if event == "os.rename":
        source, target, *_ = arguments
        if is_open_here(source) or is_open_here(target) or os.path.isdir(target):  # noqa: PTH112
            raise sharing_violation(target)


def fsync(descriptor):
    is_read_only = fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY
    if is_read_only or stat.S_ISDIR(os.fstat(descriptor).st_mode):
        raise OSError(errno.EBADF, "Bad file descriptor")
    real_fsync(descriptor)


def open_as_windows(file, mode="r", buffering=-1, encoding=None, errors=None, newline=None, *rest, **options):
    if "b" not in mode:
        if encoding in (None, "locale"):
            encoding = "cp1252"
        if newline is None and "r" not in mode:
            newline = "\r\n"
    return real_open(file, mode, buffering, encoding, errors, newline, *rest, **options)


for name in MODULES:
    sys.modules[name] = None
for name in (*SIGNALS, *SIGNAL_FUNCTIONS):
    delattr(signal, name)
for name in OS_NAMES:
    delattr(os, name)
os.fsync = fsync
subprocess.Popen.kill = subprocess.Popen.terminate
builtins.open = io.open = open_as_windows
sys.addaudithook(refuse)
sys.stdout.reconfigure(encoding="cp1252", errors="strict")
sys.stderr.reconfigure(encoding="cp1252")
warnings.filterwarnings("ignore", message="only soft file lock")  # filelock would use the locks of Windows
