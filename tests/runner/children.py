"""The runner's child processes, one at a time, and the signals that end a run."""
import os
import signal
import subprocess


class Children:
    def __init__(self):
        self.environment = dict(os.environ)
        self.interruption = None  # the number of the signal that came
        self.running = None
        for number in signal.SIGHUP, signal.SIGINT, signal.SIGTERM:
            if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                signal.signal(number, self.interrupt)

    def interrupt(self, number, _frame):
        """The child is waited for, so that it can take its labs down."""
        self.interruption = number
        if self.running:
            self.running.terminate()

    def run(self, command, output=None, **variables):
        """Returns the exit status, or minus the number of the signal that ended it."""
        self.running = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=output, stderr=output,
                                        env={**self.environment, **variables})
        if self.interruption:
            self.running.terminate()
        return self.running.wait()


def ending(status):
    return f"ended by signal {-status}" if status < 0 else f"exit status {status}"
