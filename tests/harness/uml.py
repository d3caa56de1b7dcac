"""The command that starts User-Mode Linux."""
from harness.lab import REPOSITORY

UML = "env", f"LD_PRELOAD={REPOSITORY}/build/tests/harness/uml_registers.so", "linux.uml"
