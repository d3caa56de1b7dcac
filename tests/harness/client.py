"""A client in a process of its own, inside the lab's client namespace.

The process keeps the libraries' global state apart, lets clients race for real, and can be ended when a
server never answers.
"""
import multiprocessing
import operator
import traceback

from harness.network import network_namespace

processes = multiprocessing.get_context("fork")


def _serve(pipe, netns, connect, stopping, progress):
    files = None
    job, arguments = (lambda _: None), ()  # the first answer tells whether connecting worked
    with network_namespace(netns):
        while True:
            try:
                if files is None:
                    files = connect()
                    files.stopping, files.progress = stopping, progress
                pipe.send((job(files, *arguments), None))
            except Exception as error:
                error.add_note("in the client process:\n" + traceback.format_exc())
                pipe.send((None, error))
            job, arguments = pipe.recv()


class Client:
    """Has the methods of files.Files, and runs one call or job at a time."""

    def __init__(self, name, netns, connect):
        self.name = name
        self.stopping = processes.RawValue("b", False)
        self.progress = processes.RawValue("q", 0)
        self.pipe, far_end = processes.Pipe()
        self.process = processes.Process(
            target=_serve, args=(far_end, netns, connect, self.stopping, self.progress), daemon=True)
        self.process.start()
        far_end.close()
        try:
            self.result()
        except Exception:
            self.disconnect()
            raise

    def __repr__(self):
        return self.name

    def __getattr__(self, method):
        if method.startswith("_"):
            raise AttributeError(method)
        return lambda *arguments, **options: self.run(operator.methodcaller(method, *arguments, **options))

    def start(self, job, *arguments):
        """Begins job(files, *arguments), a module-level function, in the client's process.

        A job that loops counts its steps in `files.progress.value`, and ends on `files.stopping.value`.
        """
        self.stopping.value, self.progress.value = False, 0
        self.pipe.send((job, arguments))
        return self

    def finished(self):
        return self.pipe.poll()

    def result(self, timeout=120):
        """Returns what the job returned, or raises what it raised."""
        if not self.pipe.poll(timeout):
            self.disconnect()
            raise TimeoutError(f"{self} had no answer in {timeout} s")
        try:
            value, error = self.pipe.recv()
        except EOFError:
            self.process.join()
            raise RuntimeError(f"{self} died with status {self.process.exitcode}") from None
        if error:
            error.add_note(f"client: {self}")
            raise error
        return value

    def run(self, job, *arguments):
        return self.start(job, *arguments).result()

    def stop(self):
        """Asks a looping job to end, and returns its result."""
        self.stopping.value = True
        return self.result()

    def disconnect(self):
        self.process.kill()
        self.process.join()
        self.pipe.close()
