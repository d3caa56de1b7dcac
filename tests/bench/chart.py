"""The rates as bars, in SVG. Each workload is drawn to the scale of its fastest server."""
from html import escape
from pathlib import Path

from bench.report import figure

COLOURS = "#1f63b5", "#8a939e", "#c3c9d1", "#dd9a3c"
LABEL_WIDTH, BAR_WIDTH, PANEL_WIDTH = 200, 170, 430
TOP, BAR_HEIGHT, GAP = 62, 12, 10


def text(x, y, words, style=""):
    return f'<text x="{x:.0f}" y="{y:.0f}" {style}>{escape(words)}</text>'


def bar(x, y, width, colour):
    return f'<rect x="{x}" y="{y}" width="{width:.1f}" height="{BAR_HEIGHT - 1}" fill="{colour}"/>'


def draw_panel(left, title, rates):
    """Returns its shapes, and its height."""
    shapes, y = [text(left + LABEL_WIDTH, TOP - 12, title, 'font-size="14" font-weight="bold"')], TOP
    for workload in next(iter(rates.values())):
        row = [own[workload] for own in rates.values()]
        shapes.append(text(left + LABEL_WIDTH - 8, y + len(row) * BAR_HEIGHT / 2 + 4, workload,
                           'text-anchor="end"'))
        for rate, colour in zip(row, COLOURS):
            width = BAR_WIDTH * rate / max(row)
            shapes += [bar(left + LABEL_WIDTH, y, width, colour),
                       text(left + LABEL_WIDTH + width + 4, y + 9, figure(rate), 'font-size="10"')]
            y += BAR_HEIGHT
        y += GAP
    return shapes, y


def write(path, panels):
    """`panels` is {title: {server: {workload: rate}}}."""
    shapes, height = [], 0
    for number, (server, colour) in enumerate(zip(next(iter(panels.values())), COLOURS)):
        shapes += [bar(12 + 130 * number, 12, 16, colour), text(34 + 130 * number, 22, server)]
    for number, (title, rates) in enumerate(panels.items()):
        drawn, bottom = draw_panel(number * PANEL_WIDTH, title, rates)
        shapes, height = shapes + drawn, max(height, bottom)
    Path(path).write_text("\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{len(panels) * PANEL_WIDTH}" height="{height}" '
        'font-family="sans-serif" font-size="11" fill="#222">',
        '<rect width="100%" height="100%" fill="white"/>', *shapes, "</svg>\n"]))
