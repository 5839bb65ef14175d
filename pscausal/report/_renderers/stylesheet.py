"""The page's look, on a screen and on paper."""

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; margin: 0 auto;
       max-width: 56rem; padding: 1rem 1.5rem 4rem; overflow-wrap: break-word }
h1 { line-height: 1.2; font-size: 1.8em; margin-bottom: .3em }
h2 { margin: 2em 0 .6em; border-bottom: 1px solid #ccc; font-size: 1.35em }
h3 { margin: 1.4em 0 .4em; font-size: 1.05em }
nav { margin-top: 1.2em; font-size: .9em }
nav a { margin-right: .8em; white-space: nowrap }
a, summary { color: #005a8c }
summary { cursor: pointer; margin: .4em 0; font-size: .9em }
figure { margin: 1.2em 0 }
img { max-width: 100%; display: block; margin: 0 auto }
figcaption, caption, .note { font-size: .88em; color: #444; text-align: left }
figcaption { margin-top: .6em }
caption { font-size: 1em; padding-bottom: .4em }
.table { overflow-x: auto; margin: 1.1em 0 }
table { border-collapse: collapse; font-size: .88em; font-variant-numeric: tabular-nums;
        width: 100% }
th, td { padding: .25em .6em; text-align: left; border-bottom: 1px solid #e4e4e4;
         vertical-align: top }
th { border-top: 1px solid #555; border-bottom-color: #555; vertical-align: bottom;
     font-weight: 600 }
.number { text-align: right }
th.group { border-top: 0; border-bottom-color: #999; padding-top: .8em; break-after: avoid }
pre { font-size: .8em; white-space: pre-wrap; overflow-wrap: anywhere; background: #f5f5f5;
      padding: .6em .8em }
td:first-child { min-width: 8.5em }
.level td:first-child { padding-left: 1.8em }
.table .note { margin: .4em 0 0; font-size: .8em }
#appendix { margin-top: 2.5em; padding-top: .6em; border-top: 3px solid #555; break-before: page }
td.number, th span { white-space: nowrap }
td span { display: inline-block }
dl { display: grid; grid-template-columns: 11em 1fr; gap: .4em 1em }
dt { font-weight: 600 }
dd { margin: 0 }
.finding { font-size: 1.02em; background: #eef5fa; border-left: 4px solid #0072b2;
           padding: .8em 1em }
.finding + .finding { margin-top: -1.2em; padding-top: .1em }
.warning { background: #fff6e5; border-left: 4px solid #d55e00; padding: .6em 1em }
ul.warning { padding-left: 2em }
@media screen and (max-width: 40rem) {
  body { padding: .5rem .8rem 3rem }
  h1 { font-size: 1.4em }
  dl { grid-template-columns: 1fr }
  .wide { overflow-x: auto }
  .wide img { min-width: 36rem }
  .wide::before, .table:has(th:nth-child(6))::before {
    content: "Scroll sideways for the rest →"; font-size: .7em; color: #444 }
  caption { max-width: calc(100vw - 1.6rem); position: sticky; left: 0 }
  table { font-size: .75em }
  th, td { padding: .25em .3em }
  td:first-child { min-width: 6em }
  td.number { white-space: normal }
  .number + .text { padding-left: 1.2em }
}
@page { margin: 18mm 16mm; @bottom-center { content: counter(page); font: 9pt sans-serif } }
@media print {
  body { font-size: 9pt; line-height: 1.4; max-width: none; padding: 0 }
  nav, details:not([open]) { display: none }
  a { color: inherit; text-decoration: none }
  .table { overflow: visible }
  figure, .table, tr, dl, pre, .finding { break-inside: avoid }
  h2, h3, h2 + p, h3 + p, summary, caption { break-after: avoid }
  img { max-width: 92%; max-height: 220mm }
}
"""
