"""`token add`, `token revoke`, `token clear` and `token list`."""

from argparse import Namespace

from meshcast.cli.output.terminal import say, show_table
from meshcast.workspace.directory import WorkspaceDir
from meshcast.workspace.schema import SITES
from meshcast.workspace.tokens import Token, Tokens


def run_token(args: Namespace) -> None:
    workspace = WorkspaceDir(args.workspace)
    tokens = Tokens(workspace.folder)
    if args.action == "add":
        damage = tokens.file.damage()
        token, secret = tokens.add(args.role or "site", args.site, args.name)
        print(secret)
        notes = [f"That is token {token.id}. It is stored as a hash, and cannot be shown again."]
        if args.site is not None and args.site not in set(workspace.history.read(SITES)["site"]):
            notes.append(f"There is no site {args.site} yet; its first POS will create it.")
        if damage:
            notes.append(f"{damage.path} was repaired: see `meshcast token list`.")
        say(" ".join(notes), to_stderr=True)
    elif args.action == "revoke":
        tokens.revoke(args.id)
        say(f"Revoked {args.id}.")
    elif args.action == "clear":
        tokens.clear()
        say("Every token is revoked. On loopback, `serve` now answers without one.")
    else:
        rows = (_row(token) for token in tokens.all().values())
        show_table(["Id", "Role", "Site", "Name", "Created", "State"], rows, text_columns=6)


def _row(token: Token) -> list[str]:
    state = "revoked" if token.revoked else "valid"
    return [token.id, token.role, token.site or "", token.name, f"{token.created:%Y-%m-%d}", state]
