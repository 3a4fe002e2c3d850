"""The report's style sheet. Its blue and orange stay apart in every common colour blindness."""

STYLE = """
body { font: 15px/1.45 system-ui, "Segoe UI", "Noto Sans", "Apple SD Gothic Neo", "Malgun Gothic",
       "Noto Sans CJK KR", sans-serif; color: #1d2329; background: #fff; max-width: 920px;
       margin: 2em auto; padding: 0 1em; }
h1 { margin-bottom: 0; }
h2 { margin: 1.8em 0 .5em; padding-bottom: .2em; border-bottom: 1px solid #d5dae0; }
h3 { font-size: 1em; margin: 1.2em 0 .4em; }
h3, p, li { overflow-wrap: anywhere; }
small, figcaption, .note, .key, .corner, .figures span { color: #59636e; font-weight: normal; }
figure { margin: 0 0 1em; }
footer { margin-top: 3em; }
.figures { display: flex; flex-wrap: wrap; gap: 12px; }
.figures div { flex: 1 1 140px; padding: 10px 14px; border-radius: 6px; background: #f1f4f7; }
.figures span, .figures strong, .pairs span { display: block; }
.figures strong { font-size: 2em; line-height: 1.25; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 3px 10px; text-align: right; white-space: nowrap; border-bottom: 1px solid #e6eaee; }
td svg { display: block; }
.left { text-align: left; padding-left: 0; }
.matrix { font-size: 13px; }
.matrix td { min-width: 24px; padding: 3px 2px; text-align: center; border: 1px solid #e6eaee; }
.matrix th { border: 0; padding: 2px 6px 2px 0; }
.matrix thead th { padding: 4px 2px; text-align: center; vertical-align: bottom; }
.turned { display: inline-block; writing-mode: vertical-rl; text-orientation: sideways; rotate: 180deg; }
.right { background: #dcebf5; }
.commonest { columns: 3 14em; margin: 0; }
article { margin-bottom: 1.8em; break-inside: avoid; }
.pairs { display: flex; flex-wrap: wrap; gap: 6px 2px; margin-bottom: 6px; }
.pairs div { padding: 1px 5px; border-radius: 4px; text-align: center; }
.wrong { background: #f9dfcc; font-weight: bold; }
audio { width: 100%; height: 36px; }
.wide { display: block; width: 100%; }
text { font-size: 12px; fill: #59636e; text-anchor: middle; }
.start { text-anchor: start; }
.end { text-anchor: end; }
.in { fill: #1d2329; pointer-events: none; }
.bar { fill: #eeb58c; }
.whisker, .frame { fill: none; stroke: #59636e; }
.grid { stroke: #dde2e7; }
.band0 { fill: #f1f4f7; }
.band1 { fill: #fafbfc; }
.line { fill: none; stroke: #0072b2; stroke-width: 2; }
.dot { fill: #0072b2; }
.word { fill: #dcebf5; stroke: #7fb0d0; }
.phone { fill: #f1f4f7; stroke: #b8c0c8; }
"""
