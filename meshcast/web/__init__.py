"""The HTTP API, the pages and the reports.

A request passes `guard`, and then a function in `routes/`. That gets what a page shows from
`pages/`, which builds its charts with `charts/`, and renders one of `templates/`. A report is the
same template rendered to one file.
"""
