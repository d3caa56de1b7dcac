"""Tables go to standard output, and progress to standard error."""
import statistics
import sys
import time


def say(text):
    print(time.strftime("%T"), text, file=sys.stderr, flush=True)


def figure(number):
    return f"{number:,.0f}" if number >= 100 or number == int(number) else f"{number:.3g}"


def print_table(heading, rows):
    for row in heading, ["---", *["---:"] * (len(heading) - 1)], *rows:
        print("| " + " | ".join(cell if isinstance(cell, str) else figure(cell) for cell in row) + " |")
    print(flush=True)


def medians(runs):
    """Of each key, in dictionaries that have the same keys."""
    runs = list(runs)
    return {key: statistics.median(run[key] for run in runs) for key in runs[0]}


def print_comparisons(title, rows):
    """A row is what was measured, its figure, what it is held against, that figure, and the goal."""
    print_table([title, "measured", "against", "", "ratio", "goal"],
                [[what, own, rival, theirs, f"{own / theirs:.2f}", goal]
                 for what, own, rival, theirs, goal in rows])
