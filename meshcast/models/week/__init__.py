"""Every hour of the next two weeks: the daily plan, shared out over each day's hours.

Start at `planning`. Days are business days counted from 1970, and an `hour` axis has 24 positions
counted from the start of the business day. An *origin* is the first day whose POS is not known.
"""
