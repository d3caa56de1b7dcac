"""A lock owner for each NFS lock protocol, all alike. `lock` returns GRANTED, DENIED or GRACE."""
from nfs.v3 import V3, Nlm
from nfs.v4 import V4


class NlmLocker:
    def __init__(self, lab, head, directory, name, share):
        self.file = V3(lab, head, directory, share).create(name)
        self.client = Nlm(lab, head)

    def lock(self, *range, **options):
        return self.client.lock(self.file, *range, **options)

    def unlock(self, *range):
        assert self.client.unlock(self.file, *range) == "GRANTED"

    def reclaim(self, *range):
        self.client.reconnect()
        return self.lock(*range, reclaim=True)


class V4Locker:
    def __init__(self, lab, head, directory, name, minor, share):
        self.client = V4(lab, head, directory, minor, share)
        self.file = self.client.open(name, mode=0o666)

    def lock(self, *range, **options):
        return self.client.lock(self.file, *range, **options)

    def unlock(self, *range):
        self.client.unlock(self.file, *range)

    def reclaim(self, *range):
        self.client.come_back()
        self.file = self.client.reclaim(self.file)
        status = self.lock(*range, reclaim=True)
        self.client.finish_reclaim()
        return status


def locker(protocol, lab, head, directory, name="file", share=None):
    """`protocol` is "nlm", "4.0", "4.1" or "4.2"."""
    if protocol == "nlm":
        return NlmLocker(lab, head, directory, name, share)
    return V4Locker(lab, head, directory, name, int(protocol[-1]), share)
