"""Tables as HTML, and a page around them that needs no other file."""

from html import escape

from psbench.reports.tables.table import Table, one_line

_STYLE = """\
body { font: 16px/1.5 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 96rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
p { max-width: 64rem; }
h1 { font-size: 1.5rem; line-height: 1.25; } h2 { font-size: 1.2rem; margin-top: 2.5rem; }
summary { cursor: pointer; padding: .4rem 0; }
body > details { border-bottom: 1px solid #ddd; } body > details > summary { font-weight: 600; }
details details { margin-left: .75rem; } details[open] { padding-bottom: .75rem; }
.table { overflow: auto; max-height: 85vh; }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums; }
th, td { padding: .15rem .45rem; text-align: right; overflow-wrap: normal; background: #fff; }
td { white-space: nowrap; } tbody tr:nth-child(even) td { background: #f4f4f4; }
th { position: sticky; top: 0; z-index: 1; box-shadow: 0 1px #222; vertical-align: bottom; }
.left { text-align: left; }
td.left { white-space: normal; min-width: 5rem; }
.overview .table { max-height: none; } .overview td:nth-child(-n+2) { min-width: 10rem; }
@media (min-width: 48rem) { td:first-child { position: sticky; left: 0; } }
tbody tr td.best { font-weight: 700; background: #dff0e3; }
.note { color: #555; font-size: .9rem; margin: .5rem 0; }
.charts { display: grid; gap: 1rem 1.5rem;
          grid-template-columns: repeat(auto-fill, minmax(min(26rem, 100%), 1fr)); }
.charts.small { grid-template-columns: repeat(auto-fill, minmax(min(14rem, 100%), 1fr)); }
figure { margin: 0; } figcaption { font-size: .9rem; }
svg.chart { width: 100%; font-size: 11px; } svg text { fill: #555; }
path { fill: none; stroke-width: 1.3; } path.mark { stroke-width: .9; }
path.band { stroke: none; opacity: .1; } path.grid { stroke: #e4e4e4; stroke-width: 1; }
.legend { display: flex; flex-wrap: wrap; gap: 0 1rem; padding: .3rem 0; font-size: .85rem; }
details > .legend { position: sticky; top: 0; background: #fff; max-height: 25vh; overflow: auto; }
"""


def html_page(title: str, body: str) -> str:
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>\n{_STYLE}</style>\n</head>\n"
        f"<body>\n{body}</body>\n</html>\n"
    )


def html_section(table: Table) -> str:
    return f"<h2>{escape(table.title)}</h2>\n{html_table(table)}"


def html_table(table: Table) -> str:
    sides = [' class="left"' * (side == "left") for side in table.alignments]
    best = ' class="best"'
    headings = "".join(
        f"<th{side}>{escape(one_line(name))}</th>"
        for name, side in zip(table.columns, sides, strict=True)
    )
    rows = "\n".join(
        "<tr>"
        + "".join(
            f"<td{best if cell.is_best else side}>{escape(one_line(cell.text))}</td>"
            for cell, side in zip(row, sides, strict=True)
        )
        + "</tr>"
        for row in table.rows
    )
    notes = "".join(f'<p class="note">{escape(note)}</p>\n' for note in table.notes)
    return (
        f'<div class="table"><table>\n<thead><tr>{headings}</tr></thead>\n'
        f"<tbody>\n{rows}\n</tbody></table></div>\n{notes}"
    )
