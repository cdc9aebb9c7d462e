"""What the tests of the pools have their workers do."""

import os
import signal
import threading
import time

from smlm_adcg import InputError


def count_started(folder, task):
    (folder / str(task)).touch()
    time.sleep(0.2 if task == 0 else 0)
    return task, len(list(folder.iterdir()))


def refuse_the_sixth(task):
    if task == 5:
        raise InputError("frame 6 is damaged")
    time.sleep(0.05 if task == 4 else 0)
    return task


def process_id(task):
    return os.getpid()


def die_while_sending(folder, task):
    if task == 1 and not (folder / "died").exists():
        while not (folder / "paused").exists():
            time.sleep(0.01)
        (folder / "died").touch()
        threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGKILL)).start()
    return bytes(4 << 20)  # far more than a pipe holds


def reciprocal(task):
    return 1 / task
