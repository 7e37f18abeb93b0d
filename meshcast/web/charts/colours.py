"""The colours of charts."""

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE = "#0072b2"
ORANGE = "#d55e00"
GREEN = "#009e73"
SKY = "#56b4e9"

# For actuals, and for what a forecast is compared with.
INK = "#1b2430"
GREY = "#8a94a0"
LIGHT_GREY = "#c5ccd4"
LIGHT_BLUE = "#b7c9d9"

CAUSE_COLOURS = {"crowd": ORANGE, "pace": BLUE, "weather": SKY, "calendar": GREEN, "history": GREY}
