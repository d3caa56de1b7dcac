"""What system tests stand on: a lab (lab.py) and real clients of it (client.py, nfs.py, smb.py)."""
from harness.identities import ROOT, USER_UID, USERS_GID
from harness.lab import PROTOCOLS, REPOSITORY, Head, Lab
from harness.versions import DEBIAN, SAMBA
from harness.waiting import wait_until

__all__ = ["PROTOCOLS", "REPOSITORY", "ROOT", "DEBIAN", "SAMBA", "USER_UID", "USERS_GID", "Head", "Lab",
           "wait_until"]
