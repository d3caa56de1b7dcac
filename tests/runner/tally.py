"""How many tests passed, failed and were skipped."""
import dataclasses


@dataclasses.dataclass
class Tally:
    passed: int = 0
    failed: int = 0
    skipped: int = 0
    causes: list = dataclasses.field(default_factory=list)

    def __add__(self, other):
        return Tally(*(own + added for own, added in zip(vars(self).values(), vars(other).values())))

    def __str__(self):
        skipped = f", {self.skipped} skipped" if self.skipped else ""
        return f"{self.passed} passed, {self.failed} failed{skipped}"

    def fail(self, cause, tests=1):
        self.failed += tests
        self.causes.append(cause)

    def hold_to(self, planned, name, trouble):
        """A planned test that neither passed nor was skipped failed, and `trouble` costs at least one."""
        missing = planned - self.passed - self.skipped
        if missing or trouble:
            self.fail(f"{name}: {trouble or f'{missing} of {planned} tests did not pass'}", max(missing, 1))
