"""The flags of `monthly` and `assortment`."""

from meshcast.cli.arguments.common import NewCommand, add_out, add_report

PERIODS = ("day", "week", "month")
RECIPES = ("scaled", "paper")


def add_commands(new_command: NewCommand) -> None:
    monthly = new_command("monthly", "forecast a month for every site and item")
    monthly.add_argument(
        "--at", metavar="YYYY-MM", help="from the sales before it; default the month after the last"
    )

    assortment = new_command("assortment", "suggest items that a site does not stock")
    assortment.add_argument(
        "--per", choices=PERIODS, default=PERIODS[0], help="of quantities; default %(default)s"
    )
    assortment.add_argument(
        "--recipe", choices=RECIPES, default=RECIPES[0], help="default %(default)s"
    )

    for command in (monthly, assortment):
        command.add_argument("--site", metavar="ID", help="show and write only this site")
        add_out(command)
        add_report(command)
